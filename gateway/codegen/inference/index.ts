import type { JsonSchema } from '../../core/json.ts';
import type { Node } from '../../expression/syntax.ts';
import { SchemaReader } from './from-schema.ts';
import { inferType } from './infer.ts';
import { toSchema } from './to-schema.ts';

/**
 * The schema of what an expression gives, written as JSON, for any input that fits `input`. The references of
 * the input, the variables and the result all point into what `reader` reads.
 */
export function inferSchema(
  tree: Node,
  input: JsonSchema,
  variables: Record<string, JsonSchema> = {},
  reader = new SchemaReader(input),
): JsonSchema {
  const bound = Object.entries(variables).map(([name, schema]) => [name, reader.read(schema)] as const);
  return toSchema(inferType(tree, reader.read(input), bound).type);
}
