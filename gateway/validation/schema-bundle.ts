import { basename } from 'node:path';
import type { Report, Site } from '../config/report.ts';
import { SchemaFiles } from '../config/schema-files.ts';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { own } from '../routing/url.ts';
import { checkSchema, HOLDS_NAMED_SCHEMAS, HOLDS_SCHEMAS } from './schema-checker.ts';
import { FORMATS } from './schemas.ts';

/** OpenAPI's annotations, and what would change the meaning of a `$ref` once it has moved. */
const LEFT_BEHIND =
  /^(x-.*|example|examples|xml|externalDocs|discriminator|\$id|\$schema|\$defs|definitions)$/;

/** A request need not hold what is `readOnly`, nor a reply what is `writeOnly`. */
export type Direction = 'request' | 'reply';

/** Gathers what schemas refer to in other files under one `$defs`, as JSON Schema 2020-12. */
export class SchemaBundle {
  readonly $defs: Record<string, Json> = {};
  readonly #names = new Map<Json, string>();
  readonly #files: SchemaFiles;
  readonly #optional: string;

  constructor(files: SchemaFiles, direction: Direction, $defs?: Json) {
    this.#files = files;
    this.#optional = direction === 'request' ? 'readOnly' : 'writeOnly';
    if (isMapping($defs)) for (const name of Object.keys($defs)) this.$defs[name] = true;
  }

  /** A schema that stands in `file`, with its references pointing into `$defs`. */
  adopt(schema: Json, file: string): Json {
    if (!isMapping(schema)) return schema;
    const kept = Object.fromEntries(Object.entries(schema).filter(([keyword]) => !LEFT_BEHIND.test(keyword)));
    const copy = withSubschemas(kept, (inner) => this.adopt(inner, file));
    if (typeof copy.$ref === 'string') copy.$ref = this.refer(copy.$ref, file);
    if (typeof copy.format === 'string' && !FORMATS.includes(copy.format)) delete copy.format;
    const { properties, required } = schema;
    if (Array.isArray(required) && isMapping(properties)) {
      const isOptional = (name: Json) => {
        const property = own(properties, String(name));
        return [property, this.#files.follow({ file, value: property }).value].some(
          (each) => isMapping(each) && each[this.#optional] === true,
        );
      };
      copy.required = required.filter((name) => !isOptional(name));
    }
    return fromOpenApi30(copy);
  }

  refer(ref: string, from: string): string {
    const { file, value } = this.#files.find(ref, from);
    let name = this.#names.get(value);
    if (!name) {
      const wanted =
        basename(ref)
          .replace(/\.(json|ya?ml)#?$/, '')
          .replace(/^_+|[^\w-]/g, '') || 'schema';
      name = wanted;
      for (let number = 2; Object.hasOwn(this.$defs, name); number++) name = `${wanted}${number}`;
      this.#names.set(value, name);
      // The name is taken before the schema is read, since it may refer to itself.
      this.$defs[name] = true;
      this.$defs[name] = this.adopt(value, file);
    }
    return `#/$defs/${name}`;
  }
}

function withSubschemas(schema: JsonSchema, change: (inner: Json) => Json): JsonSchema {
  const entries = Object.entries(schema).map(([keyword, value]) => {
    if (HOLDS_SCHEMAS.test(keyword))
      return [keyword, Array.isArray(value) ? value.map(change) : change(value)];
    if (!HOLDS_NAMED_SCHEMAS.test(keyword) || !isMapping(value)) return [keyword, value];
    return [keyword, Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, change(inner)]))];
  });
  return Object.fromEntries(entries);
}

/** OpenAPI 3.0 has its own way to allow null, and to exclude a bound. */
function fromOpenApi30({ nullable, ...schema }: JsonSchema): JsonSchema {
  for (const [flag, bound] of Object.entries({ exclusiveMinimum: 'minimum', exclusiveMaximum: 'maximum' })) {
    if (typeof schema[flag] !== 'boolean') continue;
    const limit = schema[bound];
    if (schema[flag] && limit !== undefined) schema[flag] = limit;
    else delete schema[flag];
  }
  return nullable === true ? { anyOf: [schema, { type: 'null' }] } : schema;
}

const filesByLoad = new WeakMap<Report, SchemaFiles>();

/** The files that one load of the routes file has read for its schemas. */
export function schemaFilesOf(report: Report): SchemaFiles {
  return remembered(filesByLoad, report, () => new SchemaFiles());
}

/** Checks a schema of the routes file, and takes in what it refers to in other files. */
export function resolveSchema(
  schema: JsonSchema | undefined,
  site: Site,
  direction: Direction,
): JsonSchema | undefined {
  if (!schema) return undefined;
  const bundle = new SchemaBundle(schemaFilesOf(site.report), direction, schema.$defs);
  let refersOut = false;
  const visit = (inner: JsonSchema): JsonSchema => {
    const copy = withSubschemas(inner, (each) => (isMapping(each) ? visit(each) : each));
    if (typeof copy.$ref !== 'string' || !/^[^#:]+\.(json|ya?ml)(#|$)/.test(copy.$ref) || schema.$id)
      return copy;
    refersOut = true;
    return { ...copy, $ref: bundle.refer(copy.$ref, site.report.file) };
  };
  const visited = site.attempt(() => visit(schema));
  if (!visited) return undefined;
  const ownDefs = isMapping(visited.$defs) ? visited.$defs : {};
  const whole = refersOut ? { ...visited, $defs: { ...bundle.$defs, ...ownDefs } } : schema;
  checkSchema(whole, site);
  return whole;
}
