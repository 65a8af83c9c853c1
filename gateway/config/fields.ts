import { z } from 'zod';
import { messageOf } from '../core/errors.ts';
import { isMapping, isScalar, type Json, type JsonSchema, type Scalar } from '../core/json.ts';
import { ValueError } from './diagnostics.ts';
import { asWritten, holdsJson, holdsSecret } from './marks.ts';
import { suggest } from './suggest.ts';
import { parseDuration, parseRate, parseSize } from './values.ts';

/** Node's timers overflow a little past this. */
const MAX_TIMER = 24 * 86_400_000;
const VARIABLE = { type: 'string', pattern: '\\$\\{' };

/** One value, read by a function that throws what is wrong with it. `editor` is its JSON Schema. */
export function field<Value>(
  expected: string,
  editor: JsonSchema,
  read: (text: string, value: Scalar) => Value,
) {
  return z
    .unknown()
    .transform((input, context): Value => {
      if (!isScalar(input)) {
        context.issues.push({
          code: 'invalid_type',
          expected: 'string',
          input,
          message: `expected ${expected}`,
        });
        return z.NEVER;
      }
      try {
        return read(String(input), input);
      } catch (error) {
        const params = { hint: error instanceof ValueError ? error.hint : undefined };
        context.issues.push({ code: 'custom', input, message: messageOf(error), params });
        return z.NEVER;
      }
    })
    .meta(editor);
}

function nonEmpty(value: string): string {
  if (value.trim() === '') throw new Error('the value is empty');
  return value;
}

const orVariable = (schema: JsonSchema): JsonSchema => ({ anyOf: [schema, VARIABLE] });
const ANY_SCALAR = { anyOf: [{ type: 'string' }, { type: 'number' }, { type: 'boolean' }] };

export const scalar = field('a single value', ANY_SCALAR, (_, value) => value);
export const anyText = field('text', ANY_SCALAR, (text) => text);
export const text = field('text', { type: 'string' }, nonEmpty);

export const expression = asWritten(
  field(
    '{ run: name }, or JSONata as text; JSONata that starts with { or [ goes in quotes or below "|"',
    { type: 'string' },
    nonEmpty,
  ),
);

export function matching(pattern: RegExp, expected: string) {
  return field(expected, { type: 'string' }, (value) => {
    if (!pattern.test(value)) throw new Error(`expected ${expected}`);
    return value;
  });
}

export function parseBoolean(value: string): boolean {
  if (/^(true|yes|on)$/i.test(value.trim())) return true;
  if (/^(false|no|off)$/i.test(value.trim())) return false;
  throw new Error('expected true or false');
}

export const flag = field('true or false', orVariable({ type: 'boolean' }), parseBoolean);

/** `false` as one choice of a union. Anything else counts as another type, so the other choices explain it. */
export const off = z.preprocess(
  (value) => (typeof value === 'string' && /^(no|off|false)$/i.test(value) ? false : value),
  z.literal(false),
);

export function parseNumber(value: string): number {
  const isDecimal = /^[-+]?(\d+(_\d{3})*(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i.test(value.trim());
  const parsed = Number(value.replaceAll('_', ''));
  if (!isDecimal || !Number.isFinite(parsed)) throw new Error('expected a number');
  return parsed;
}

export const number = field('a number', orVariable({ type: 'number' }), parseNumber);

export function integer(minimum: number, maximum?: number) {
  const expected = `a whole number ${maximum ? `from ${minimum} to ${maximum}` : `of ${minimum} or more`}`;
  return field(
    expected,
    orVariable({ type: 'integer', minimum, ...(maximum ? { maximum } : {}) }),
    (value) => {
      const parsed = parseNumber(value);
      if (Number.isSafeInteger(parsed) && parsed >= minimum && parsed <= (maximum ?? parsed)) return parsed;
      throw new Error(`expected ${expected}`);
    },
  );
}

export function oneOf<const Choice extends string>(choices: readonly Choice[]) {
  return field(`one of ${choices.join(', ')}`, orVariable({ enum: [...choices] }), (value) => {
    const choice = choices.find((known) => known.toLowerCase() === value.trim().toLowerCase());
    if (choice) return choice;
    throw new ValueError(
      `${JSON.stringify(value.slice(0, 64))} is not one of the choices`,
      suggest(value, choices),
    );
  });
}

function aboveZero(amount: number): number {
  if (amount === 0) throw new Error('the value must be above 0');
  return amount;
}

const withUnit = (examples: string[]) => ({
  type: 'string',
  pattern: '^\\s*\\d.*[A-Za-z]\\s*$|\\$\\{',
  examples,
});

export const duration = field('a duration such as 5s', withUnit(['30s', '10m', '1d']), parseDuration);
export const size = field('a size such as 10mb', withUnit(['500kb', '10mb']), (value) =>
  aboveZero(parseSize(value)),
);
export const rate = field('a rate such as 60/1m', withUnit(['60/1m']), parseRate);
export const wait = field('a duration such as 5s', withUnit(['250ms', '5s']), (value) => {
  const ms = aboveZero(parseDuration(value));
  if (ms > MAX_TIMER) throw new Error('the longest wait is 24d');
  return ms;
});

/** A list, or a single value in its place. */
export function list<Item extends z.ZodType>(item: Item) {
  return z.union([z.array(item), item.transform((one) => [one])]);
}

/** A list of words, which may also be one comma-separated value, as a variable would hold it. */
export function words<Item extends z.ZodType>(item: Item) {
  const split = (value: unknown) =>
    typeof value === 'string'
      ? value
          .split(',')
          .map((word) => word.trim())
          .filter(Boolean)
      : value;
  return z.preprocess(split, list(item));
}

/**
 * A mapping with fixed keys. A key left empty counts as absent, except those in `neverEmpty`,
 * where that would quietly drop a guard. The message for an unknown key is the list of known ones.
 */
export function section<Shape extends z.ZodRawShape>(shape: Shape, neverEmpty: string[] = []) {
  const isBlank = (key: string, value: unknown) =>
    value === null && Object.hasOwn(shape, key) && !neverEmpty.includes(key);
  const dropBlanks = (value: unknown) =>
    isMapping(value) && Object.values(value).includes(null)
      ? Object.fromEntries(Object.entries(value).filter((entry) => !isBlank(...entry)))
      : value;
  const known = Object.keys(shape).join(' ');
  const error = (issue: { code?: string }) =>
    issue.code === 'unrecognized_keys'
      ? known
      : `expected a mapping with keys such as ${known.split(' ', 3).join(', ')}`;
  return z.preprocess(dropBlanks, z.strictObject(shape, { error }));
}

/** A mapping whose keys the operator chooses. */
export function named<Value extends z.ZodType>(value: Value) {
  return z.record(z.string(), value, { error: 'expected a mapping of "name: value" lines' });
}

/** The file's data is JSON already. */
export const json = holdsJson(z.custom<Json>((value) => value !== undefined));
export const jsonSchema = holdsJson(
  z
    .custom<JsonSchema>(isMapping, 'expected a JSON Schema, such as { type: object }')
    .meta({ type: 'object' }),
);

export const filled = <List extends z.ZodType<unknown[]>>(schema: List) =>
  schema.refine((items) => items.length > 0, 'the list is empty');

/** One secret, or several during a rotation. */
export const secrets = holdsSecret(filled(list(text)));

/** Texts by name, which may use placeholders. */
export const templates = asWritten(named(anyText));
