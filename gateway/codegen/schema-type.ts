import { pointedAt } from '../config/schema-files.ts';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { listOf, uniqueNames } from './schema.ts';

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

export function union(types: string[]): string {
  return [...new Set(types)].join(' | ') || 'never';
}

const grouped = (type: string) => (/ [|&] /.test(type) ? `(${type})` : type);

/** Writes JSON Schemas as TypeScript types. A keyword with no counterpart leaves the type wider. */
export class SchemaTypes {
  /** One for each `$ref`, since only a named type can contain itself. */
  readonly aliases: string[] = [];
  readonly #aliasNames = new Map<Json, string>();
  readonly #newName: (wanted: string) => string;

  constructor(takenNames: string[] = []) {
    this.#newName = uniqueNames(takenNames);
  }

  /** `root` is what its references point into. */
  typeOf(schema: Json | undefined, root: Json = schema ?? {}): string {
    if (!isMapping(schema)) return schema === false ? 'never' : 'unknown';
    if (schema.const !== undefined) return JSON.stringify(schema.const);
    if (schema.enum) return union(listOf(schema.enum).map((value) => JSON.stringify(value)));

    const each = (list: Json | undefined) => listOf(list).map((member) => this.typeOf(member, root));
    const implied = schema.properties ? 'object' : schema.items && 'array';
    const kinds = [...listOf(schema.type ?? (implied || undefined)), ...(schema.nullable ? ['null'] : [])];
    const parts = [
      typeof schema.$ref === 'string' ? [this.#alias(schema.$ref, root)] : [],
      kinds.map((kind) => this.#ofKind(kind, schema, root)),
      each(schema.anyOf),
      each(schema.oneOf),
      ...each(schema.allOf).map((type) => [type]),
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
    const rest = `${grouped(this.typeOf(schema.items, root))}[]`;
    const leading = listOf(schema.prefixItems).map((item, index) => {
      const type = this.typeOf(item, root);
      return index < Number(schema.minItems ?? 0) ? type : `${grouped(type)}?`;
    });
    return leading.length > 0 ? `[${leading.join(', ')}, ...${rest}]` : rest;
  }

  #object(schema: JsonSchema, root: Json): string {
    const { properties, additionalProperties, patternProperties } = schema;
    const required = listOf(schema.required);
    const members = Object.entries(isMapping(properties) ? properties : {}).map(([name, property]) => {
      const comment = docComment(isMapping(property) ? property.description : undefined);
      return `${comment}${propertyKey(name)}${required.includes(name) ? '' : '?'}: ${this.typeOf(property, root)};`;
    });
    if (members.length === 0) {
      return `{ [key: string]: ${patternProperties ? 'unknown' : this.typeOf(additionalProperties, root)} }`;
    }
    // Other keys are typed only where the schema mentions them, so that a misspelt field does not compile.
    return block(
      additionalProperties || patternProperties ? [...members, '[key: string]: unknown;'] : members,
    );
  }

  #alias(ref: string, root: Json): string {
    const target = pointedAt(root, ref);
    if (!isMapping(target)) return 'unknown';
    let name = this.#aliasNames.get(target);
    if (!name) {
      name = this.#newName(`Schema_${ref.slice(ref.lastIndexOf('/') + 1).replace(/\W/g, '')}`);
      this.#aliasNames.set(target, name);
      const type = this.typeOf(target, root);
      this.aliases.push(`type ${name} = ${type};`);
    }
    return name;
  }
}
