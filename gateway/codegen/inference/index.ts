import type { JsonSchema } from '../../core/json.ts';
import type { Node } from '../../expression/syntax.ts';
import { SchemaReader } from './from-schema.ts';
import { inferType } from './infer.ts';
import { toSchema } from './to-schema.ts';

/**
 * The schema of what an expression gives, written as JSON, for any input that fits `input`. `variables` describes
 * an object with a field for each. All references, the result's too, point into the root that `reader` has.
 */
export function inferSchema(
  tree: Node,
  input: JsonSchema,
  variables: JsonSchema = {},
  reader = new SchemaReader(input),
): JsonSchema {
  return toSchema(inferType(tree, reader.read(input), reader.read(variables)).type);
}
