import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { own } from '../routing/url.ts';
import { withSubschemas } from '../validation/subschemas.ts';
import { referredTo } from './schema.ts';

const PREFIX = '#/$defs/';

/** Keywords that are dropped when a schema is moved, since they would change what its `$ref`s point at. */
const POSITIONAL_KEYWORDS = ['$defs', '$id', '$schema', '$anchor'];

/**
 * Finds every schema that `schema` refers to by `$ref`, directly or not. It skips a reference if `isKnown` is
 * true.
 */
function referencesOf(
  schema: Json,
  root: Json,
  isKnown: (ref: string, target: Json) => boolean,
): Map<string, Json> {
  const targets = new Map<string, Json>();
  const visit = (inner: Json): Json => {
    if (!isMapping(inner)) return inner;
    const { $ref, $defs: _, ...rest } = inner;
    if (typeof $ref === 'string' && !targets.has($ref)) {
      const target = referredTo($ref, root) ?? true;
      if (!isKnown($ref, target)) targets.set($ref, target);
    }
    return withSubschemas(rest, visit);
  };
  visit(schema);
  for (const target of targets.values()) visit(target);
  return targets;
}

/**
 * One shared `$defs` for schemas from several descriptions and routes, so that they can be combined into one
 * schema.
 */
export class Definitions {
  readonly #named: Record<string, Json> = {};
  /** The root that the references of every adopted schema point into. */
  readonly root: JsonSchema = { $defs: this.#named };
  readonly #copies = new Map<Json, string>();

  /**
   * Adds the definitions that `whole` refers to in `from`. Returns `whole` with references that point into
   * `root`.
   */
  adopt(whole: JsonSchema, from: JsonSchema = whole): JsonSchema {
    const nameIn = (ref: string) => ref.slice(PREFIX.length);
    const added = referencesOf(whole, from, (ref, target) => own(this.#named, nameIn(ref)) === target);
    const isFree = (ref: string) =>
      /^#\/\$defs\/[a-z\d][\w-]*$/i.test(ref) && !Object.hasOwn(this.#named, nameIn(ref));
    if (![...added.keys()].every(isFree)) return this.#copyAll(whole, from);
    // Definitions are shared rather than copied where possible, so that each gets one name in the generated types.
    for (const [ref, target] of added) this.#named[nameIn(ref)] = target;
    return bare(whole);
  }

  #copyAll(whole: JsonSchema, from: JsonSchema): JsonSchema {
    const pending: [name: string, target: Json][] = [];
    const pointerTo = (ref: string) => {
      const target = referredTo(ref, from) ?? true;
      let name = this.#copies.get(target);
      if (name === undefined) {
        name = this.#freeName(ref);
        this.#named[name] = true;
        this.#copies.set(target, name);
        pending.push([name, target]);
      }
      return PREFIX + name;
    };
    const copyOf = (schema: JsonSchema): JsonSchema => {
      const copy = withSubschemas(bare(schema), (inner) => (isMapping(inner) ? copyOf(inner) : inner));
      return typeof copy.$ref === 'string' ? { ...copy, $ref: pointerTo(copy.$ref) } : copy;
    };
    const copy = copyOf(whole);
    for (const [name, target] of pending) this.#named[name] = isMapping(target) ? copyOf(target) : target;
    return copy;
  }

  #freeName(ref: string): string {
    const wanted = ref.replace(/.*\/|[^a-z\d]/gi, '') || 'schema';
    let name = wanted;
    for (let number = 2; Object.hasOwn(this.#named, name); number++) name = `${wanted}${number}`;
    return name;
  }
}

function bare(schema: JsonSchema): JsonSchema {
  return Object.fromEntries(
    Object.entries(schema).filter(([keyword]) => !POSITIONAL_KEYWORDS.includes(keyword)),
  );
}
