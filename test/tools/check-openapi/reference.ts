// openapi-typescript's types for a description. The manual explains each of DIFFERENCES, and any other is a failure.
import { register } from 'node:module';
import { isBinary, isJson, operationsOf, partsOf, resolve } from './description.ts';

// It needs the compiler API of TypeScript 5, which TypeScript 7 lacks and ts-morph carries.
const asModule = (code) => `data:text/javascript,${encodeURIComponent(code)}`;
const compiler = asModule(
  `import morph from ${JSON.stringify(import.meta.resolve('@ts-morph/common'))}; export default morph.ts;`,
);
register(
  asModule(`export const resolve = (name, context, next) =>
    name === 'typescript' ? { url: ${JSON.stringify(compiler)}, shortCircuit: true } : next(name, context);`),
);
const { default: openapiTS, astToString } = await import('openapi-typescript');

const CHOICES = ['oneOf', 'anyOf'];
const membersOf = (schema) => CHOICES.flatMap((keyword) => schema[keyword] ?? []);
const fieldsOf = (document, schema) =>
  partsOf(document, schema).flatMap((part) => Object.entries(part.properties ?? {}));
const requiredOf = (parts) => parts.flatMap((part) => (Array.isArray(part.required) ? part.required : []));

/** No schema gives TypeScript's `{} | null`, so this text stands for it until the types are written. */
const PRESENT = 'any value but undefined';

/** Each rewrites a schema to say outright what Postern reads into it, and returns whether it had to. */
const DIFFERENCES = {
  'a parent that lists its children'(schema, { document, parents }) {
    const isParent = (member) => parents.has(resolve(document, member));
    if (!schema.allOf?.some(isParent)) return false;
    const baseOf = ({ oneOf, anyOf, discriminator, ...base }) => structuredClone(base);
    schema.allOf = schema.allOf.map((member) =>
      isParent(member) ? baseOf(resolve(document, member)) : member,
    );
    return true;
  },
  'a discriminator'(schema, { document, original, direction }) {
    let isChanged = false;
    for (const keyword of CHOICES) {
      schema[keyword]?.forEach((member, at) => {
        const target = member.$ref && resolve(original, member);
        if (!target || membersOf(target).length > 0) return;
        const found = [schema, ...partsOf(original, target)].find((part) => part.discriminator);
        if (!found) return;
        const { propertyName, mapping = {} } = found.discriminator;
        const name = member.$ref.split('/').at(-1);
        const mapped = Object.keys(mapping).filter((key) => mapping[key].split('/').at(-1) === name);
        const own = fieldsOf(original, target)
          .filter(([each]) => each === propertyName)
          .flatMap(([, field]) => partsOf(document, field));
        const allowed = own.flatMap((field) => field.const ?? field.enum ?? []);
        const byName = found === schema && direction === 'reply' && allowed.length === 0;
        const tags = mapped.length === 0 && byName ? [name] : mapped;
        if (
          tags.length === 0 ||
          (allowed.length > 0 && allowed.every((value) => tags.includes(String(value))))
        )
          return;
        const required = direction === 'reply' ? [propertyName] : [];
        schema[keyword][at] = {
          allOf: [member, { type: 'object', required, properties: { [propertyName]: { enum: tags } } }],
        };
        isChanged = true;
      });
    }
    return delete schema.discriminator && isChanged;
  },
  'required, readOnly and writeOnly across allOf'(schema, { document, direction }) {
    const flag = direction === 'request' ? 'readOnly' : 'writeOnly';
    const parts = partsOf(document, schema);
    const fields = fieldsOf(document, schema);
    const exempt = fields
      .filter(([, field]) => partsOf(document, field).some((part) => part[flag]))
      .map(([name]) => name);
    const isApart = parts.some((part) =>
      requiredOf([part]).some((name) => !part.properties?.[name] || exempt.includes(name)),
    );
    if (!isApart || schema.$ref || fields.length === 0) return false;
    const required = requiredOf(parts).filter((name) => !exempt.includes(name));
    // Beside `allOf`, a bare `type: object` allows any other key.
    const isOpen = parts.some(
      (part) => part.additionalProperties || (part.type === 'object' && !part.properties),
    );
    Object.assign(
      schema,
      { type: 'object', required, properties: Object.fromEntries(fields) },
      isOpen && { additionalProperties: true },
    );
    return delete schema.allOf;
  },
  'other keys beside properties'(schema) {
    if (!schema.properties || typeof schema.additionalProperties !== 'object') return false;
    schema.additionalProperties = true;
    return true;
  },
  'an object with no properties'(schema) {
    const isBare =
      [schema.type].flat().includes('object') && Object.keys(schema.properties ?? {}).length === 0;
    if (!isBare || schema.additionalProperties !== undefined) return false;
    if (!schema.allOf && membersOf(schema).length === 0) schema.additionalProperties = true;
    else schema.allOf = [...(schema.allOf ?? []), { type: 'object', additionalProperties: true }];
    return true;
  },
  'additionalProperties with no type'(schema) {
    const isAlone = !schema.type && !schema.properties && 'additionalProperties' in schema;
    return isAlone && delete schema.additionalProperties;
  },
  'a required name with no property'(schema) {
    const names = requiredOf([schema]).filter((name) => !Object.hasOwn(schema.properties ?? {}, name));
    if (names.length === 0 || schema.$ref) return false;
    const added = names.map((name) => [name, { enum: [PRESENT] }]);
    schema.properties = { ...schema.properties, ...Object.fromEntries(added) };
    return true;
  },
  'anyOf beside other keywords'(schema) {
    if (!schema.anyOf || schema.oneOf || !(schema.properties || schema.allOf)) return false;
    schema.oneOf = schema.anyOf;
    return delete schema.anyOf;
  },
  'items with no type'(schema) {
    if (!schema.items || schema.type || schema.properties) return false;
    schema.type = 'array';
    return true;
  },
  'a default'(schema) {
    return 'default' in schema && delete schema.default;
  },
  'a nullable enum'(schema) {
    if (!schema.enum || schema.nullable || schema.enum.includes(null) || !Array.isArray(schema.type))
      return false;
    schema.type = schema.type.find((type) => type !== 'null');
    return true;
  },
};

/** Every schema of a document, inner ones first. */
function schemasIn(value, isSchema = false) {
  if (typeof value !== 'object' || value === null) return [];
  if (!isSchema) {
    return Object.entries(value).flatMap(([key, inner]) => {
      if (key === 'schemas') return Object.values(inner).flatMap((each) => schemasIn(each, true));
      return /^(examples?|x-.*)$/.test(key) ? [] : schemasIn(inner, key === 'schema');
    });
  }
  const inner = [
    value.items,
    value.additionalProperties,
    value.prefixItems,
    value.allOf,
    membersOf(value),
    Object.values(value.properties ?? {}),
  ];
  return [...inner.flat().flatMap((each) => schemasIn(each, true)), value];
}

/** The types for requests and for replies, and how many schemas each of DIFFERENCES bears on. */
export async function referenceTypes(original) {
  const counts = {};
  const written = new Map();
  const types = {};
  for (const direction of ['request', 'reply']) {
    const document = structuredClone(original);
    for (const parameter of operationsOf(document).flatMap(({ parameters }) => parameters))
      if (parameter.in === 'query' && parameter.schema?.default !== undefined) parameter.required = false;
    const schemas = schemasIn(document);
    const isParent = (schema) =>
      membersOf(schema).some((member) => partsOf(document, member).includes(schema));
    const context = { document, original, direction, parents: new Set(schemas.filter(isParent)) };
    for (const [name, rewrite] of Object.entries(DIFFERENCES)) {
      const count = schemasIn(document).filter((schema) => rewrite(schema, context)).length;
      if (count > (counts[name] ?? 0)) counts[name] = count;
    }
    // It knows nothing after 3.1.
    if (/^3\.[2-9]/.test(document.openapi)) document.openapi = '3.1.0';
    const text = JSON.stringify(document);
    if (!written.has(text)) written.set(text, astToString(await openapiTS(document, { silent: true })));
    types[direction] = written.get(text).replaceAll(`"${PRESENT}"`, '({} | null)');
  }
  return { types, counts };
}

/** Two types are alike if each fits the other, also with every optional field made required. */
export const ALIKE = `type Whole<T> = unknown extends T ? unknown : T extends object ? { [Key in keyof T]-?: Whole<T[Key]> } : T;
type Mutual<A, B> = [A, B] extends [B, A] ? true : false;
type Alike<A, B> = 0 extends 1 & (A | B) ? "any" : Mutual<A, B> | Mutual<Whole<A>, Whole<B>>;
type Assert<T extends true> = T;`;

/** `[what, ours, theirs]` for each part of an operation that both tools type in the same form. */
export function comparisons(document, operation, call) {
  const { method, path, parameters, body, responses } = operation;
  if (method === 'QUERY') return [];
  const index = (...keys) => keys.map((key) => `[${JSON.stringify(key)}]`).join('');
  const ours = (...keys) => `Api${index('operations', method, call.key, ...keys)}`;
  const theirs = (direction, ...keys) => `${direction}${index(path, method.toLowerCase(), ...keys)}`;
  const jsonTypes = (holder) =>
    Object.entries(holder?.content ?? {}).flatMap(([type, media]) =>
      isJson(type) && !isBinary(document, type, media) ? type : [],
    );
  const statusKey = (status) => Number(status) || status;
  const replyAt = ([status, reply]) =>
    theirs('Replies', 'responses', statusKey(status), 'content', jsonTypes(reply)[0]);
  const has = (place) => parameters.some((each) => each.in === place);
  const found = [];

  if (has('path') && call.hasPlainNames)
    found.push(['params', ours('params'), theirs('Requests', 'parameters', 'path')]);
  if (has('query') && call.hasPlainQuery)
    found.push(['query', ours('query'), `NonNullable<${theirs('Requests', 'parameters', 'query')}>`]);
  const bodyType = jsonTypes(body).find((type) => type === 'application/json') ?? jsonTypes(body)[0];
  if (bodyType) {
    const content = `NonNullable<${theirs('Requests', 'requestBody')}>${index('content', bodyType)}`;
    found.push(['body', ours('body'), body.required ? content : `${content} | undefined`]);
  }
  const withJson = responses.filter(([, reply]) => jsonTypes(reply).length > 0);
  const isSuccess = ([status]) => status.startsWith('2');
  const successes = responses.filter(isSuccess);
  if (successes.length > 0 && successes.every((each) => withJson.includes(each)))
    found.push(['reply', ours('response'), successes.map(replyAt).join(' | ')]);
  for (const each of withJson.filter(([status]) => /^[345]/.test(status)))
    found.push([`error ${each[0]}`, ours('errors', statusKey(each[0])), replyAt(each)]);
  return found;
}
