import { basename } from 'node:path';
import type { Report, Site } from '../config/report.ts';
import { type Located, SchemaFiles } from '../config/schema-files.ts';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { checkSchema } from './schema-checker.ts';
import { CHOICES, SchemaGraph } from './schema-graph.ts';
import { FORMATS } from './schemas.ts';
import { withSubschemas } from './subschemas.ts';

/** OpenAPI's annotations, and what would change the meaning of a `$ref` once it has moved. */
const LEFT_BEHIND = /^(x-.*|xml|externalDocs|discriminator|\$id|\$anchor|\$schema|\$defs|definitions)$/;
const EXAMPLES = /^examples?$/;

/** A request need not hold what is `readOnly`, nor a reply what is `writeOnly`. */
export type Direction = 'request' | 'reply';

/** What a schema takes from those around it that apply to the same value. */
interface Setting {
  /** The named schema that it is written in. */
  owner?: Located;
  /** The properties that are not required in this direction, whichever part of an `allOf` requires them. */
  optional: string[];
  /** Whether it is a member of a `oneOf` or `anyOf`. */
  isChoice?: boolean;
  /** Whether to leave out the owner's list of its children, since one of them is extending it. */
  isBase?: boolean;
}

/** Gathers what schemas refer to in other files under one `$defs`, as JSON Schema 2020-12. */
export class SchemaBundle {
  readonly $defs: Record<string, Json> = {};
  /** A schema has a name for each setting that changes it. */
  readonly #names = new Map<Json | undefined, Map<string, string>>();
  /** Named, but not read yet. Reading each at once would overflow the stack on a long chain of references. */
  readonly #pending: { name: string; schema: Located; setting: Setting }[] = [];
  readonly #graph: SchemaGraph;
  readonly #direction: Direction;
  readonly #keepsExamples: boolean;

  constructor(files: SchemaFiles, direction: Direction, $defs?: Json, { keepsExamples = false } = {}) {
    this.#keepsExamples = keepsExamples;
    this.#graph = new SchemaGraph(files);
    this.#direction = direction;
    if (isMapping($defs)) for (const name of Object.keys($defs)) this.$defs[name] = true;
  }

  /** A schema that stands in `file`, with its references pointing into `$defs`. */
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
      this.$defs[next.name] = this.#copy(next.schema, next.setting);
  }

  #optionalIn(schema: Located): string[] {
    return this.#graph.flagged(schema, this.#direction === 'request' ? 'readOnly' : 'writeOnly');
  }

  #copy(schema: Located, around: Setting): Json {
    const { file, value } = schema;
    if (!isMapping(value)) return value ?? true;
    const graph = this.#graph;
    const keywords = graph.keywords(schema);
    const optional = [...around.optional, ...this.#optionalIn(schema)];
    const setting = { ...around, optional };

    const isKept = (keyword: string) =>
      EXAMPLES.test(keyword)
        ? this.#keepsExamples
        : !LEFT_BEHIND.test(keyword) && !['allOf', ...CHOICES].includes(keyword);
    const kept = Object.fromEntries(Object.entries(keywords).filter(([keyword]) => isKept(keyword)));
    const copy = withSubschemas(kept, (inner) => this.#copy({ file, value: inner }, { optional: [] }));
    const target = graph.target(schema);
    if (target) copy.$ref = this.#pointerTo(target, String(keywords.$ref), setting);
    if (typeof copy.format === 'string' && !FORMATS.includes(copy.format)) delete copy.format;
    if (Array.isArray(copy.required))
      copy.required = copy.required.filter((name) => !optional.includes(String(name)));

    const parts = graph.members(schema, 'allOf');
    const binding = parts.filter((part) => !onlyAllowsNull(graph.keywords(part)));
    if (binding.length > 0)
      copy.allOf = binding.map((part) => this.#copy(part, { ...setting, isChoice: false }));
    // `allOf: [$ref, { nullable: true }]` is a common way to write what cannot stand beside a `$ref`.
    if (binding.length < parts.length) copy.nullable = true;
    for (const keyword of CHOICES) {
      const members = graph.members(schema, keyword);
      const listsChildren =
        around.isBase && members.some((member) => graph.leadsTo(member, around.owner?.value));
      if (members.length > 0 && !listsChildren) copy[keyword] = this.#choices(members, schema, setting);
    }
    return fromOpenApi30(copy);
  }

  #choices(members: Located[], union: Located, setting: Setting): Json[] {
    // A schema's name is only a guess at its tag, and a wrong guess must not refuse a request.
    const isReply = this.#direction === 'reply';
    return members.map((member) => {
      const copy = this.#copy(member, { ...setting, isChoice: true, isBase: false });
      const tag = this.#graph.tagOf(member, union, members, isReply);
      if (!tag) return copy;
      const properties = { [tag.property]: { enum: tag.values } };
      return { allOf: [copy], properties, required: isReply ? [tag.property] : [] };
    });
  }

  #pointerTo(target: Located, ref: string, { owner, isChoice, optional: around }: Setting): string {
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
      this.#pending.push({ name: fresh, schema: target, setting: { owner: target, optional, isBase } });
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

/** OpenAPI 3.0 has its own way to allow null, to exclude a bound, and to write a tuple. */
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
    return { ...copy, $ref: bundle.refer(copy.$ref, site.origin.file) };
  };
  const visited = site.attempt(() => visit(schema));
  // In a schema that the routes file names, a keyword that is ignored could let a bad body through.
  const slips = schemaFilesOf(site.report).takeSlips(({ isAnnotation }) => !isAnnotation);
  for (const { file, line, message, hint } of slips)
    site.error(`${basename(file)}:${line}: ${message}`, hint);
  if (!visited || slips.length > 0) return undefined;
  const ownDefs = isMapping(visited.$defs) ? visited.$defs : {};
  const whole = refersOut ? { ...visited, $defs: { ...bundle.$defs, ...ownDefs } } : schema;
  checkSchema(whole, site);
  return whole;
}
