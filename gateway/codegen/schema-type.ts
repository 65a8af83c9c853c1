import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { arrayOrEmpty, referredTo, TYPESCRIPT, uniqueNames } from './schema.ts';

export function docComment(text: Json | undefined): string {
  if (typeof text !== 'string') return '';
  return `/** ${text.replace(/\s+/g, ' ').trim().replaceAll('*/', '*\\/')} */\n`;
}

export function propertyKey(name: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(name) ? name : JSON.stringify(name);
}

export function block(members: string[]): string {
  return `{\n${members.join('\n').replace(/^/gm, '  ')}\n}`;
}

export function fields(types: Record<string, string>): string {
  return block(Object.entries(types).map(([name, type]) => `${propertyKey(name)}: ${type};`));
}

export function union(types: string[]): string {
  return [...new Set(types)].join(' | ') || 'never';
}

export const grouped = (type: string) => (/ [|&] /.test(type) ? `(${type})` : type);

/** Any value but `undefined`. Intersected with an optional property, it makes that required and keeps its type. */
const PRESENT = '{} | null';

/** Whether `from` refers to `to` with no object or array in between. TypeScript does not allow such a cycle. */
function leadsTo(from: Json, to: Json, root: Json): boolean {
  const found = new Set<Json | undefined>([from]);
  for (const schema of found) {
    if (!isMapping(schema)) continue;
    if (typeof schema.$ref === 'string') found.add(referredTo(schema.$ref, root));
    for (const member of [schema.allOf, schema.anyOf, schema.oneOf].flatMap(arrayOrEmpty)) found.add(member);
  }
  return found.has(to);
}

/** Writes JSON Schemas as TypeScript types. A keyword with no counterpart leaves the type wider. */
export class SchemaTypes {
  /** The type aliases, one for each `$ref`, since only a named type can be recursive. */
  readonly aliases: string[] = [];
  readonly #aliasNames = new Map<Json, string>();
  /**
   * The aliases that are not written yet. Writing each at once would overflow the stack on a long chain of
   * references.
   */
  readonly #pending: [name: string, schema: JsonSchema][] = [];
  readonly #newName: (wanted: string) => string;

  constructor(takenNames: string[] = []) {
    this.#newName = uniqueNames(takenNames);
  }

  /** Writes a schema as a TypeScript type. Its references point into `root`. */
  typeOf(schema: Json | undefined, root: Json = schema ?? {}): string {
    const type = this.#write(schema, root);
    for (let next = this.#pending.shift(); next; next = this.#pending.shift()) {
      const [name, aliased] = next;
      this.aliases.push(`type ${name} = ${this.#write(aliased, root)};`);
    }
    return type;
  }

  /**
   * `isPart` is set if another schema describes the same object. A `required` without `properties` then still
   * counts.
   */
  #write(schema: Json | undefined, root: Json, isPart = false): string {
    if (!isMapping(schema)) return schema === false ? 'never' : 'unknown';
    if (typeof schema[TYPESCRIPT] === 'string') return schema[TYPESCRIPT];
    if (schema.const !== undefined) return JSON.stringify(schema.const);
    if (schema.enum) return union(arrayOrEmpty(schema.enum).map((value) => JSON.stringify(value)));

    const each = (list: Json | undefined, arePart: boolean) =>
      arrayOrEmpty(list).map((member) => this.#write(member, root, arePart));
    const implied = schema.properties ? 'object' : (schema.items ?? schema.prefixItems) && 'array';
    const kinds = [
      ...arrayOrEmpty(schema.type ?? (implied || undefined)),
      ...(schema.nullable ? ['null'] : []),
    ];
    const hasParts = Boolean(schema.$ref ?? schema.allOf);
    const choicesAreParts = isPart || hasParts || kinds.length > 0;
    const isCombined = isPart || hasParts || schema.anyOf || schema.oneOf;
    const required = kinds.length === 0 && isCombined ? arrayOrEmpty(schema.required) : [];
    const parts = [
      typeof schema.$ref === 'string' ? [this.#alias(schema.$ref, schema, root)] : [],
      kinds.map((kind) => this.#ofKind(kind, schema, root)),
      required.length > 0 ? [block(requiredMembers(required, PRESENT))] : [],
      each(schema.anyOf, choicesAreParts),
      each(schema.oneOf, choicesAreParts),
      ...each(schema.allOf, true).map((type) => [type]),
    ]
      .filter((choices) => choices.length > 0)
      .map(union);
    return parts.length > 1 ? parts.map(grouped).join(' & ') : (parts[0] ?? 'unknown');
  }

  #ofKind(kind: Json, schema: JsonSchema, root: Json): string {
    if (kind === 'object') return this.#object(schema, root);
    if (kind === 'array') return this.#array(schema, root);
    if (kind === 'integer' || kind === 'number') return 'number';
    return kind === 'string' || kind === 'boolean' || kind === 'null' ? kind : 'unknown';
  }

  #array(schema: JsonSchema, root: Json): string {
    const rest = `${grouped(this.#write(schema.items, root))}[]`;
    const leading = arrayOrEmpty(schema.prefixItems).map((item, index) => {
      const type = this.#write(item, root);
      return index < Number(schema.minItems ?? 0) ? type : `${grouped(type)}?`;
    });
    if (leading.length === 0) return rest;
    const isClosed = Number(schema.maxItems) <= leading.length;
    return `[${[...leading, ...(isClosed ? [] : [`...${rest}`])].join(', ')}]`;
  }

  #object(schema: JsonSchema, root: Json): string {
    const { additionalProperties, patternProperties } = schema;
    const properties = isMapping(schema.properties) ? schema.properties : {};
    const required = arrayOrEmpty(schema.required);
    const members = Object.entries(properties).map(([name, property]) => {
      const comment = docComment(isMapping(property) ? property.description : undefined);
      return `${comment}${propertyKey(name)}${required.includes(name) ? '' : '?'}: ${this.#write(property, root)};`;
    });
    const onlyRequired = required.filter((name) => !Object.hasOwn(properties, String(name)));
    if (members.length === 0) {
      const value = patternProperties ? 'unknown' : this.#write(additionalProperties, root);
      if (onlyRequired.length === 0) return `{ [key: string]: ${value} }`;
      return block([
        ...requiredMembers(onlyRequired, value === 'unknown' ? PRESENT : value),
        `[key: string]: ${value};`,
      ]);
    }
    members.push(...requiredMembers(onlyRequired, PRESENT));
    // Other keys are typed only where the schema mentions them, so that a misspelt field does not compile.
    return block(
      additionalProperties || patternProperties ? [...members, '[key: string]: unknown;'] : members,
    );
  }

  #alias(ref: string, referrer: JsonSchema, root: Json): string {
    const target = referredTo(ref, root);
    if (!isMapping(target) || leadsTo(target, referrer, root)) return 'unknown';
    let name = this.#aliasNames.get(target);
    if (!name) {
      name = this.#newName(`Schema_${ref.slice(ref.lastIndexOf('/') + 1).replace(/\W/g, '')}`);
      this.#aliasNames.set(target, name);
      this.#pending.push([name, target]);
    }
    return name;
  }
}

function requiredMembers(names: Json[], type: string): string[] {
  return [...new Set(names.map(String))].map((name) => `${propertyKey(name)}: ${type};`);
}
