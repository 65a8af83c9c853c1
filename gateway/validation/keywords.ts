import type { SchemaValidateFunction } from 'ajv';
import { Ajv2020, type Options } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import { canonicalNumber, rounded } from '../core/exact-number.ts';
import type { Data } from '../core/json.ts';
import { equalityKey } from '../expression/equality.ts';

/** Maps each list in a rounded copy to its original, whose numbers have all their digits. */
const exactLists = new WeakMap<object, Data[]>();

/** Rounds a value's exact numbers for Ajv, which knows only doubles. */
export function forValidation(value: Data): Data {
  return rounded(value, (copy, original) => exactLists.set(copy, original));
}

/** Tests divisibility in decimal: 19.99 is a multiple of 0.01, although that is not true of their doubles. */
function isMultiple(value: number, of: number): boolean {
  if (!Number.isFinite(value)) return false;
  const [digits = '', scale = '0'] = canonicalNumber(value).split('e');
  const [unit = '', unitScale = '0'] = canonicalNumber(of).split('e');
  const shift = Number(scale) - Number(unitScale);
  const power = 10n ** BigInt(Math.abs(shift));
  return shift >= 0
    ? (BigInt(digits) * power) % BigInt(unit) === 0n
    : BigInt(digits) % (BigInt(unit) * power) === 0n;
}

const multipleOf: SchemaValidateFunction = (of: number | undefined, value: number) => {
  multipleOf.errors = [{ keyword: 'multipleOf', message: `must be multiple of ${of}`, params: {} }];
  return of === undefined || isMultiple(value, of);
};

const uniqueItems: SchemaValidateFunction = (wanted: boolean | undefined, items: Data[]) => {
  if (!wanted) return true;
  const seen = new Map<string, number>();
  return (exactLists.get(items) ?? items).every((item, at) => {
    const key = equalityKey(item);
    const first = seen.get(key);
    seen.set(key, at);
    if (first === undefined) return true;
    const message = `must NOT have duplicate items (items ## ${first} and ${at} are identical)`;
    uniqueItems.errors = [{ keyword: 'uniqueItems', message, params: {} }];
    return false;
  });
};

/**
 * Creates Ajv with two keywords replaced. Its own `multipleOf` divides doubles, and its `uniqueItems` takes
 * quadratic time.
 */
export function createAjv(options: Options): Ajv2020 {
  const { $data } = options;
  const ajv = new Ajv2020({ strict: false, validateSchema: false, ...options });
  formats.default(ajv);
  return ajv
    .removeKeyword('multipleOf')
    .addKeyword({ keyword: 'multipleOf', type: 'number', $data, validate: multipleOf })
    .removeKeyword('uniqueItems')
    .addKeyword({ keyword: 'uniqueItems', type: 'array', $data, validate: uniqueItems });
}
