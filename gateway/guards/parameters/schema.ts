import { z } from 'zod';
import { anyText, field, flag, integer, list, number, oneOf, scalar, section } from '../../config/fields.ts';
import { checkPattern, FORMATS } from '../../validation/schemas.ts';

const VALUE_TYPES = ['string', 'integer', 'number', 'boolean'] as const;

const keywords = {
  enum: list(scalar).optional().describe('The only values allowed.'),
  const: scalar.optional().describe('The one value allowed.'),
  minimum: number.optional().describe('The least number allowed.'),
  maximum: number.optional().describe('The greatest number allowed.'),
  exclusiveMinimum: number.optional().describe('Numbers must be above this.'),
  exclusiveMaximum: number.optional().describe('Numbers must be below this.'),
  multipleOf: number
    .refine((value) => value > 0, 'the value must be above 0')
    .optional()
    .describe('Numbers must be a multiple of this.'),
  minLength: integer(0).optional().describe('The fewest characters allowed.'),
  maxLength: integer(0).optional().describe('The most characters allowed.'),
  pattern: field('a regular expression', { type: 'string' }, checkPattern)
    .optional()
    .describe('A regular expression that the text must contain; anchor it with ^ and $.'),
  format: oneOf(FORMATS).optional().describe('A named format, such as date, email or uuid.'),
  title: anyText.optional().describe('A short label, for the OpenAPI document.'),
  description: anyText
    .optional()
    .describe('What the value means, for generated types and the OpenAPI document.'),
};

const valueType = oneOf(VALUE_TYPES);
const itemOptions = section({
  type: valueType.optional().describe('What each item is converted to.'),
  ...keywords,
});
const parameterType = oneOf([...VALUE_TYPES, 'array']);

const options = section({
  type: parameterType
    .optional()
    .describe('What the text is converted to. Default: what the other keywords imply, or string.'),
  required: flag.optional().describe('Refuse a request without it. Default false.'),
  default: z
    .union([scalar, z.array(scalar)])
    .optional()
    .describe('The value when the request has none.'),
  ...keywords,
  items: z
    .union([valueType.transform((type): z.output<typeof itemOptions> => ({ type })), itemOptions])
    .optional()
    .describe('For an array, which is a repeated query name: the schema of each item.'),
  minItems: integer(0).optional().describe('The fewest items allowed.'),
  maxItems: integer(0).optional().describe('The most items allowed.'),
  uniqueItems: flag.optional().describe('Refuse repeated items.'),
  examples: list(scalar).optional().describe('Sample values, for the OpenAPI document.'),
  deprecated: flag.optional().describe('Marks it as deprecated in the OpenAPI document.'),
});

export type ParameterEntry = z.output<typeof options>;

export const parameter = z.union([
  parameterType.transform((type): ParameterEntry => ({ type })),
  options,
  z.null().transform((): ParameterEntry => ({})),
]);
