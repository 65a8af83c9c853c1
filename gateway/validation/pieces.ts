// Ajv compiles what a `$ref` names as soon as it meets it, so a long chain of references overflows the stack.
// A schema with many definitions is therefore compiled one definition at a time.
import type { SchemaValidateFunction } from 'ajv';
import type { Ajv2020, ValidateFunction } from 'ajv/dist/2020.js';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { withSubschemas } from './subschemas.ts';

const MOST_COMPILED_AT_ONCE = 100;

/**
 * Keywords that look through a `$ref` or change its meaning. A schema that has one must be compiled whole.
 */
const NEEDS_WHOLE = /^(unevaluated\w+|\$id|\$dynamicRef)$/;

/** The custom keyword that replaces `$ref`. Its value is a key of `validators`. */
const PIECE = 'x-piece';
const validators = new WeakMap<object, ValidateFunction>();

const fitsPiece: SchemaValidateFunction = (key: object, value: unknown, _, context) => {
  const validate = validators.get(key);
  const fits = validate?.(value, context) === true;
  fitsPiece.errors = validate?.errors ?? [];
  return fits;
};

function compileAlone(ajv: Ajv2020, schema: JsonSchema): ValidateFunction {
  const validate = ajv.compile(schema);
  // Ajv would otherwise keep the schema for ever, and refuse its `$id` as a duplicate after a reload.
  ajv.removeSchema(schema);
  return validate;
}

export function compileInPieces(ajv: Ajv2020, schema: JsonSchema): ValidateFunction {
  const { $defs, ...root } = schema;
  const definitions = Object.entries(isMapping($defs) ? $defs : {});
  if (definitions.length <= MOST_COMPILED_AT_ONCE) return compileAlone(ajv, schema);

  const keys = new Map<Json, JsonSchema>(definitions.map(([name]) => [`#/$defs/${name}`, { name }]));
  let needsWhole = false;
  const withoutRefs = (inner: JsonSchema): JsonSchema => {
    const { $ref, ...copy } = withSubschemas(inner, (each) => (isMapping(each) ? withoutRefs(each) : each));
    const key = $ref === undefined ? undefined : keys.get($ref);
    needsWhole ||=
      ($ref !== undefined && !key) || Object.keys(copy).some((keyword) => NEEDS_WHOLE.test(keyword));
    return key ? { ...copy, [PIECE]: key } : copy;
  };
  const top = withoutRefs(root);
  const pieces = definitions.map(([, definition]) => withoutRefs({ allOf: [definition] }));
  if (needsWhole) return compileAlone(ajv, schema);

  if (!ajv.getKeyword(PIECE)) ajv.addKeyword({ keyword: PIECE, validate: fitsPiece });
  for (const [at, key] of [...keys.values()].entries())
    validators.set(key, compileAlone(ajv, pieces[at] ?? {}));
  return compileAlone(ajv, top);
}
