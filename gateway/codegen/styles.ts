// The client cannot read an OpenAPI description at run time. So where a parameter needs a special style, the
// types make the caller state it: with a mark such as `$comma` around a query value, or in the spelling of
// the path.
import { pointedAt } from '../config/schema-files.ts';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { own } from '../routing/url.ts';
import type { RequestBody, StyledParameter } from './description.ts';
import { arrayOrEmpty, objectSchema, type Parameters } from './schema.ts';
import { grouped, type SchemaTypes } from './schema-type.ts';

const MARKS: Record<string, string> = { form: '$comma', spaceDelimited: '$space', pipeDelimited: '$pipe' };

/** The schemas that apply to a value along with `schema`, through `$ref` and the lists under `keywords`. */
function closure(schema: Json | undefined, root: JsonSchema, keywords: string[]): JsonSchema[] {
  const found = new Set([schema]);
  for (const each of found) {
    if (!isMapping(each)) continue;
    if (typeof each.$ref === 'string') found.add(pointedAt(root, each.$ref));
    for (const member of keywords.flatMap((keyword) => arrayOrEmpty(each[keyword]))) found.add(member);
  }
  return [...found].filter(isMapping);
}

type Kind = 'scalar' | 'array' | 'object';

export function kindsOf(schema: Json | undefined, root: JsonSchema): Kind[] {
  const kinds = closure(schema, root, ['allOf', 'anyOf', 'oneOf']).flatMap(({ type, properties, items }) =>
    arrayOrEmpty(type ?? (properties && 'object') ?? (items && 'array')),
  );
  const named = kinds.filter((kind) => kind !== 'null');
  return [...new Set(named.map((kind) => (kind === 'array' || kind === 'object' ? kind : 'scalar')))];
}

export const isScalarSchema = (schema: Json | undefined, root: JsonSchema) =>
  kindsOf(schema, root).every((kind) => kind === 'scalar');

/** The forms that a value can take, such as a text or a list of texts. */
function alternatives(schema: JsonSchema, root: JsonSchema): JsonSchema[] {
  const found = new Set([schema]);
  const forms: JsonSchema[] = [];
  for (const each of found) {
    const union = closure(each, root, ['allOf']).find(({ anyOf, oneOf }) => anyOf ?? oneOf);
    const isPlainUnion = union && !union.properties && !union.items;
    if (isPlainUnion)
      for (const member of arrayOrEmpty(union.anyOf ?? union.oneOf).filter(isMapping)) found.add(member);
    else if (Array.isArray(each.type)) forms.push(...each.type.map((type) => ({ ...each, type })));
    else forms.push(each);
  }
  return forms;
}

const marked = (mark: string, schema: Json): JsonSchema => ({
  properties: { [mark]: schema },
  required: [mark],
});

/** The ways in which a caller may write one form of a query parameter. */
function spellings(form: JsonSchema, { style, explode }: StyledParameter, root: JsonSchema): JsonSchema[] {
  const [kind = 'scalar'] = kindsOf(form, root);
  if (kind === 'scalar') return [form];
  const items = closure(form, root, ['allOf']).find((part) => part.items)?.items ?? {};
  if (kind === 'array' && (style === 'deepObject' || !isScalarSchema(items, root)))
    return [marked('$deep', form)];
  const mark = explode ? undefined : own(MARKS, style);
  if (!mark) return [form];
  // A list of one item is written alike in every style.
  const single = { type: 'array', prefixItems: [items], maxItems: 1 };
  return kind === 'array' ? [marked(mark, form), single] : [marked(mark, form)];
}

/** Writes the type of a query or a form. The fields of an exploded object become parameters of their own. */
export function queryType(
  parameters: Record<string, StyledParameter>,
  root: JsonSchema,
  schemas: SchemaTypes,
): string {
  const named: Parameters = {};
  const spread: string[] = [];
  for (const [name, parameter] of Object.entries(parameters)) {
    const { schema, style, explode, required } = parameter;
    if (style === 'json') {
      named[name] = { required, schema: { anyOf: [marked('$json', schema), { type: 'string' }] } };
      continue;
    }
    if (isScalarSchema(schema, root)) {
      named[name] = parameter;
      continue;
    }
    const forms = alternatives(schema, root);
    const isSpread = (form: JsonSchema) =>
      explode && style !== 'deepObject' && kindsOf(form, root)[0] === 'object';
    const objects = forms.filter(isSpread);
    const rest = forms.filter((form) => !isSpread(form));
    if (objects.length > 0) {
      const hasFields = closure({ anyOf: objects }, root, ['allOf', 'anyOf']).some((part) => part.properties);
      // An index signature would also constrain the other parameters, so a map among them is left untyped.
      const isOpen = !hasFields && Object.keys(parameters).length > 1;
      const type = schemas.typeOf(isOpen ? { type: 'object' } : { anyOf: objects }, root);
      spread.push(required && rest.length === 0 ? grouped(type) : `Partial<${type}>`);
    }
    if (rest.length === 0) continue;
    const anyOf = rest.flatMap((form) => spellings(form, parameter, root));
    const { description = null, default: fallback } = schema;
    const isRequired = required && objects.length === 0 && fallback === undefined;
    named[name] = { required: isRequired, schema: { anyOf, description } };
  }
  const hasNamed = Object.keys(named).length > 0 || spread.length === 0;
  return [...(hasNamed ? [schemas.typeOf(objectSchema(named), root)] : []), ...spread].join(' & ');
}

/** The type of a URL-encoded body. An object among its fields goes as JSON, unless `encoding` gives it a style. */
export function formType({ schema, encodings }: RequestBody, root: JsonSchema, schemas: SchemaTypes): string {
  const parts = closure(schema, root, ['allOf']);
  const required = parts.flatMap((part) => arrayOrEmpty(part.required));
  const fields = parts.flatMap(({ properties }) => Object.entries(isMapping(properties) ? properties : {}));
  if (fields.length === 0) return schemas.typeOf({ type: 'object', ...schema }, root);
  const entries = fields.map(([name, field]) => {
    const usual = { style: kindsOf(field, root).includes('object') ? 'json' : 'form', explode: true };
    const parameter = { schema: isMapping(field) ? field : {}, required: required.includes(name) };
    return [name, { ...parameter, ...(own(encodings, name) ?? usual) }];
  });
  return queryType(Object.fromEntries(entries), root, schemas);
}

/** How a path parameter is spelt in the client's path: `[id]`, `.[id]` or `;id=[id]`, with `*` where it explodes. */
export function pathPlaceholder(
  ours: string,
  theirs: string,
  parameter: StyledParameter | undefined,
  root: JsonSchema,
): string {
  if (!parameter) return `[${ours}]`;
  const { style, explode, schema } = parameter;
  const kinds = kindsOf(schema, root);
  const hasOwnNames = explode && kinds.includes('object');
  // An exploded list differs from a plain one only where each item has a prefix.
  const repeatsPrefix = explode && kinds.includes('array') && style !== 'simple';
  const placeholder = `[${ours}${hasOwnNames || repeatsPrefix ? '*' : ''}]`;
  if (style === 'label') return `.${placeholder}`;
  if (style !== 'matrix') return placeholder;
  return hasOwnNames ? `;${placeholder}` : `;${encodeURIComponent(theirs)}=${placeholder}`;
}
