import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { withSubschemas } from '../validation/subschemas.ts';
import { PROBLEM_SCHEMA } from './openapi-errors.ts';
import { pascalCase, referredTo, TYPESCRIPT, uniqueNames } from './schema.ts';

const refTo = (name: string) => `#/components/schemas/${name}`;

/** The document's named schemas. */
export class Components {
  readonly schemas: Record<string, Json> = { Problem: PROBLEM_SCHEMA };
  readonly #newName = uniqueNames(['Problem']);
  readonly #sharedNames = new Map<string, string>();

  /** Adds a schema, and each of its `$defs` beside it, where OpenAPI tools look for them. */
  jsonContent(wanted: string, { $defs, $id: _, ...schema }: JsonSchema): Json {
    const name = this.#newName(wanted);
    const definitions = Object.entries(isMapping($defs) ? $defs : {}).map(([key, definition]) => ({
      from: `#/$defs/${key}`,
      name: this.#newName(name + pascalCase(key)),
      schema: definition,
    }));
    const moves = [...definitions, { from: '#', name, schema }];

    const follow = (key: string, value: unknown) => {
      if (key !== '$ref' || typeof value !== 'string') return value;
      const move = moves.find(({ from }) => `${value}/`.startsWith(`${from}/`));
      return move ? refTo(move.name) + value.slice(move.from.length) : value;
    };
    for (const move of moves) this.schemas[move.name] = JSON.parse(JSON.stringify(move.schema), follow);
    return { 'application/json': { schema: { $ref: refTo(name) } } };
  }

  /**
   * Adds a schema whose references point into `root`. Every call must pass the same root, whose definitions
   * are shared.
   */
  inferredContent(wanted: string, schema: JsonSchema, root: JsonSchema): Json {
    const name = this.#newName(wanted);
    const pending: [string, Json][] = [[name, schema]];
    const nameFor = (ref: string) =>
      remembered(this.#sharedNames, ref, () => {
        const fresh = this.#newName(ref.slice(ref.lastIndexOf('/') + 1));
        pending.push([fresh, referredTo(ref, root) ?? true]);
        return fresh;
      });
    const moved = (inner: Json): Json => {
      if (!isMapping(inner)) return inner;
      const { [TYPESCRIPT]: _, ...copy } = withSubschemas(inner, moved);
      return typeof copy.$ref === 'string' ? { ...copy, $ref: refTo(nameFor(copy.$ref)) } : copy;
    };
    for (const [key, each] of pending) this.schemas[key] = moved(each);
    return { 'application/json': { schema: { $ref: refTo(name) } } };
  }
}
