import type { JsonSchema } from '../../core/json.ts';
import type { Node } from '../../expression/syntax.ts';
import { SchemaReader } from './from-schema.ts';
import { inferType } from './infer.ts';
import { toSchema } from './to-schema.ts';

/**
 * Infers the JSON Schema of an expression's result, for any input that fits `input`. `variables` describes an
 * object with a field for each variable. All references, also in the result, point into the root of `reader`.
 */
export function inferSchema(
  tree: Node,
  input: JsonSchema,
  variables: JsonSchema = {},
  reader = new SchemaReader(input),
): JsonSchema {
  return toSchema(inferType(tree, reader.read(input), reader.read(variables)).type);
}
