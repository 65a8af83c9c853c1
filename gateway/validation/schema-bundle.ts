import { basename } from 'node:path';
import type { ConfigLocation, Report } from '../config/report.ts';
import { type Located, SchemaFiles } from '../config/schema-files.ts';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { checkSchema } from './schema-checker.ts';
import { CHOICES, SchemaGraph } from './schema-graph.ts';
import { FORMATS } from './schemas.ts';
import { withSubschemas } from './subschemas.ts';

/**
 * Keywords that are not copied: OpenAPI's annotations, and keywords that would change the meaning of a moved
 * `$ref`.
 */
const NOT_COPIED = /^(x-.*|xml|externalDocs|discriminator|\$id|\$anchor|\$schema|\$defs|definitions)$/;
const EXAMPLES = /^examples?$/;

/** A request need not hold what is `readOnly`, nor a reply what is `writeOnly`. */
export type Direction = 'request' | 'reply';

/** What a schema inherits from the enclosing schemas that apply to the same value. */
interface SchemaContext {
  /** The named schema that this one is written in. */
  owner?: Located;
  /** The properties that are not required in this direction, whichever part of an `allOf` requires them. */
  optional: string[];
  /** Whether this schema is a member of a `oneOf` or `anyOf`. */
  isChoice?: boolean;
  /** Whether a subtype is extending the owner, in which case the owner's list of subtypes is left out. */
  isBase?: boolean;
}

/**
 * Collects under one `$defs` the schemas that are referenced in other files, converted to JSON Schema
 * 2020-12.
 */
export class SchemaBundle {
  readonly $defs: Record<string, Json> = {};
  /**
   * The names in `$defs`. One schema has several if it is copied in several ways, as with other required
   * properties.
   */
  readonly #names = new Map<Json | undefined, Map<string, string>>();
  /**
   * Schemas that have a name but are not copied yet. Recursing would overflow the stack on a long chain of
   * references.
   */
  readonly #pending: { name: string; schema: Located; context: SchemaContext }[] = [];
  readonly #graph: SchemaGraph;
  readonly #direction: Direction;
  readonly #keepsExamples: boolean;

  constructor(files: SchemaFiles, direction: Direction, $defs?: Json, { keepsExamples = false } = {}) {
    this.#keepsExamples = keepsExamples;
    this.#graph = new SchemaGraph(files);
    this.#direction = direction;
    if (isMapping($defs)) for (const name of Object.keys($defs)) this.$defs[name] = true;
  }

  /** Copies a schema from `file`, with its references rewritten to point into `$defs`. */
  adopt(schema: Json, file: string): Json {
    const copy = this.#copy({ file, value: schema }, { optional: [] });
    this.#readPending();
    return copy;
  }

  refer(ref: string, from: string): string {
    const pointer = this.#pointerTo(this.#graph.find(ref, from), ref, { optional: [] });
    this.#readPending();
    return pointer;
  }

  #readPending(): void {
    for (let next = this.#pending.shift(); next; next = this.#pending.shift())
      this.$defs[next.name] = this.#copy(next.schema, next.context);
  }

  #optionalIn(schema: Located): string[] {
    return this.#graph.flagged(schema, this.#direction === 'request' ? 'readOnly' : 'writeOnly');
  }

  #copy(schema: Located, around: SchemaContext): Json {
    const { file, value } = schema;
    if (!isMapping(value)) return value ?? true;
    const graph = this.#graph;
    const keywords = graph.keywords(schema);
    const optional = [...around.optional, ...this.#optionalIn(schema)];
    const context = { ...around, optional };

    const isKept = (keyword: string) =>
      EXAMPLES.test(keyword)
        ? this.#keepsExamples
        : !NOT_COPIED.test(keyword) && !['allOf', ...CHOICES].includes(keyword);
    const kept = Object.fromEntries(Object.entries(keywords).filter(([keyword]) => isKept(keyword)));
    const copy = withSubschemas(kept, (inner) => this.#copy({ file, value: inner }, { optional: [] }));
    const target = graph.target(schema);
    if (target) copy.$ref = this.#pointerTo(target, String(keywords.$ref), context);
    if (typeof copy.format === 'string' && !FORMATS.includes(copy.format)) delete copy.format;
    if (Array.isArray(copy.required))
      copy.required = copy.required.filter((name) => !optional.includes(String(name)));

    const parts = graph.members(schema, 'allOf');
    const binding = parts.filter((part) => !onlyAllowsNull(graph.keywords(part)));
    if (binding.length > 0)
      copy.allOf = binding.map((part) => this.#copy(part, { ...context, isChoice: false }));
    // OpenAPI 3.0 allows nothing beside a `$ref`, so authors write `allOf: [$ref, { nullable: true }]`.
    if (binding.length < parts.length) copy.nullable = true;
    for (const keyword of CHOICES) {
      const members = graph.members(schema, keyword);
      const listsChildren =
        around.isBase && members.some((member) => graph.leadsTo(member, around.owner?.value));
      if (members.length > 0 && !listsChildren) copy[keyword] = this.#choices(members, schema, context);
    }
    return fromOpenApi30(copy);
  }

  #choices(members: Located[], union: Located, context: SchemaContext): Json[] {
    // A schema's name is only a guess at its discriminator value. Guess for replies only, so that no request
    // is wrongly refused.
    const isReply = this.#direction === 'reply';
    return members.map((member) => {
      const copy = this.#copy(member, { ...context, isChoice: true, isBase: false });
      const tag = this.#graph.tagOf(member, union, members, isReply);
      if (!tag) return copy;
      const properties = { [tag.property]: { enum: tag.values } };
      return { allOf: [copy], properties, required: isReply ? [tag.property] : [] };
    });
  }

  #pointerTo(target: Located, ref: string, { owner, isChoice, optional: around }: SchemaContext): string {
    const graph = this.#graph;
    const extendsIt = owner !== undefined && (!isChoice || target.value === owner.value);
    const isBase = extendsIt && graph.listsItsChildren(target) && graph.leadsTo(target, owner.value);
    const stillRequired = (name: string) =>
      graph.required(target).includes(name) && !this.#optionalIn(target).includes(name);
    const optional = [...new Set(around)].filter(stillRequired).sort();

    const names = remembered(this.#names, target.value, () => new Map<string, string>());
    const name = remembered(names, JSON.stringify([isBase, optional]), () => {
      const fresh = this.#freeName(ref, isBase ? 'Base' : '');
      this.$defs[fresh] = true;
      this.#pending.push({ name: fresh, schema: target, context: { owner: target, optional, isBase } });
      return fresh;
    });
    return `#/$defs/${name}`;
  }

  #freeName(ref: string, suffix: string): string {
    const stem = basename(ref)
      .replace(/\.(json|ya?ml)#?$/, '')
      .replace(/[^\w-]/g, '')
      .replace(/^_+/, '');
    const wanted = (stem || 'schema') + suffix;
    let name = wanted;
    for (let number = 2; Object.hasOwn(this.$defs, name); number++) name = `${wanted}${number}`;
    return name;
  }
}

function onlyAllowsNull({ nullable, ...rest }: JsonSchema): boolean {
  return (
    nullable === true &&
    Object.keys(rest).every((key) => /^(description|title|\w+Only|example|x-.*)$/.test(key))
  );
}

/** Converts OpenAPI 3.0's ways to allow null, exclude a bound and write a tuple into JSON Schema 2020-12. */
function fromOpenApi30({ nullable, ...schema }: JsonSchema): JsonSchema {
  for (const [flag, bound] of Object.entries({ exclusiveMinimum: 'minimum', exclusiveMaximum: 'maximum' })) {
    if (typeof schema[flag] !== 'boolean') continue;
    const limit = schema[bound];
    if (schema[flag] && limit !== undefined) schema[flag] = limit;
    else delete schema[flag];
  }
  if (Array.isArray(schema.items)) {
    schema.prefixItems = schema.items;
    delete schema.items;
  }
  return nullable === true ? { anyOf: [schema, { type: 'null' }] } : schema;
}

const filesByLoad = new WeakMap<Report, SchemaFiles>();

/** The files that one load of the routes file has read for its schemas. */
export function schemaFilesOf(report: Report): SchemaFiles {
  return remembered(filesByLoad, report, () => new SchemaFiles());
}

/** Checks a schema of the routes file, and bundles into it what it refers to in other files. */
export function resolveSchema(
  schema: JsonSchema | undefined,
  location: ConfigLocation,
  direction: Direction,
): JsonSchema | undefined {
  if (!schema) return undefined;
  const bundle = new SchemaBundle(schemaFilesOf(location.report), direction, schema.$defs);
  let refersOut = false;
  const visit = (inner: JsonSchema): JsonSchema => {
    const copy = withSubschemas(inner, (each) => (isMapping(each) ? visit(each) : each));
    if (typeof copy.$ref !== 'string' || !/^[^#:]+\.(json|ya?ml)(#|$)/.test(copy.$ref) || schema.$id)
      return copy;
    refersOut = true;
    return { ...copy, $ref: bundle.refer(copy.$ref, location.origin.file) };
  };
  const visited = location.attempt(() => visit(schema));
  // Report these as errors, since an ignored keyword could let a bad body through.
  const mistakes = schemaFilesOf(location.report).takeMistakes(({ isAnnotation }) => !isAnnotation);
  for (const { file, line, message, hint } of mistakes)
    location.error(`${basename(file)}:${line}: ${message}`, hint);
  if (!visited || mistakes.length > 0) return undefined;
  const ownDefs = isMapping(visited.$defs) ? visited.$defs : {};
  const whole = refersOut ? { ...visited, $defs: { ...bundle.$defs, ...ownDefs } } : schema;
  checkSchema(whole, location);
  return whole;
}
