import { ExactNumber } from '../core/exact-number.ts';
import { ExpressionError } from './errors.ts';
import { type Run, UNLIMITED } from './run.ts';

/**
 * A JSONata value. `undefined` is what JSONata calls "nothing": the result of a path that matches no data.
 */
export type Value = undefined | null | boolean | number | string | Opaque | List | Fields;
export type Fields = { [name: string]: Value };
type Opaque = ExactNumber | Procedure | TailCall | Tuple;

/**
 * A list from the data has no kind. Of the others:
 * - a `sequence` is what a path gives: empty it is nothing, and with one item it is that item
 * - a `kept` sequence stays a list with one item, as `[]` asks
 * - `built` comes from a list constructor in a path, and is not flattened
 * - `document` wraps an input that is itself a list, so that it counts as one item
 * - `tuples` carry the variables that `@`, `#` and `%` bind
 */
export type List = Value[] & { kind?: 'sequence' | 'kept' | 'built' | 'document' | 'tuples' };

type Body = (args: Value[], context: Value, run: Run) => Value;

/** A function as a value. `context` stands in for an argument that is left out. */
export class Procedure {
  readonly #arity: number;
  readonly #body: Body;

  constructor(arity: number, body: Body) {
    this.#arity = arity;
    this.#body = body;
  }

  get arity(): number {
    return this.#arity;
  }

  /** Calls the function. Its tail calls run in a loop here, so that they use no stack. */
  call(args: Value[], context: Value, run: Run): Value {
    run.spend(1);
    let result = this.#body(args, context, run);
    while (result instanceof TailCall) {
      run.spend(1);
      result = result.procedure.#body(result.args, context, run);
    }
    return result;
  }

  toJSON(): string {
    return '';
  }
}

export class TailCall {
  readonly procedure: Procedure;
  readonly args: Value[];

  constructor(procedure: Procedure, args: Value[]) {
    this.procedure = procedure;
    this.args = args;
  }
}

/**
 * An item of a path, with the variables bound on the way to it. If a name is bound twice, the later value
 * counts.
 */
export class Tuple {
  readonly item: Value;
  readonly names: readonly string[];
  readonly values: readonly Value[];

  constructor(item: Value, names: readonly string[] = [], values: readonly Value[] = []) {
    this.item = item;
    this.names = names;
    this.values = values;
  }
}

export const isList: (value: Value) => value is List = Array.isArray;

export function isFields(value: Value): value is Fields {
  if (typeof value !== 'object' || value === null || isList(value)) return false;
  return !(value instanceof ExactNumber || value instanceof Procedure);
}

export function isNumber(value: Value): value is number | ExactNumber {
  return typeof value === 'number' || value instanceof ExactNumber;
}

/** A number as a double, or undefined if the value is not a number. */
export function toDouble(value: Value): number | undefined {
  if (!isNumber(value)) return undefined;
  const double = Number(value);
  if (Number.isFinite(double)) return double;
  if (Number.isNaN(double)) return undefined;
  throw new ExpressionError('D1001');
}

/** Sets the `kind` of a list. The list is changed, so it must be one that the caller has just made. */
export function marked(items: List, kind: NonNullable<List['kind']>): List {
  items.kind = kind;
  return items;
}

export const sequence = (items: List): List => marked(items, 'sequence');

export function isSequence({ kind }: List): boolean {
  return kind !== undefined && kind !== 'built';
}

/** Wraps an input that is a list, so that it counts as one item. */
export function asDocument(input: Value): Value {
  return isList(input) && input.kind === undefined ? marked([input], 'document') : input;
}

export function unwrapped(value: Value): Value {
  return isList(value) && value.kind === 'document' ? value[0] : value;
}

/**
 * Applies JSONata's rule for results: an empty sequence is undefined, and a sequence of one item is that
 * item.
 */
export function collapse(value: Value, keep = false): Value {
  if (!isList(value) || value.length > 1) return value;
  if (!isSequence(value) || value.kind === 'tuples') return value;
  if (value.length === 0) return undefined;
  if (value.kind === 'kept') return value;
  return keep ? marked([value[0]], 'kept') : value[0];
}

export const asList = (value: Value): List => (isList(value) ? value : [value]);

/** Appends one item to a list that the caller owns. */
export function addItem(list: Value[], item: Value, run: Run): void {
  run.willMakeList(list.length + 1, 1);
  list.push(item);
}

/** Appends a value, or its items if it is a list, to a list that the caller owns. */
export function addTo(list: Value[], value: Value, run: Run): void {
  if (!isList(value)) {
    if (value !== undefined) addItem(list, value, run);
    return;
  }
  run.willMakeList(list.length + value.length, value.length);
  for (let index = 0; index < value.length; index++) {
    run.spend(1);
    list.push(value[index]);
  }
}

/** Like `items.map(change)`, but the run's limits can stop it at any item. */
export function mapItems<Item, Made>(
  items: Item[],
  run: Run,
  change: (item: Item, at: number) => Made,
): Made[] {
  run.willMakeList(items.length);
  return items.map((item, at) => {
    run.spend(1);
    return change(item, at);
  });
}

export function namesOf(fields: Fields, run: Run): string[] {
  const names = Object.keys(fields);
  run.spend(1 + names.length);
  return names;
}

/**
 * Combines values: none gives undefined, one is returned as it is, and several give a list of all their
 * items.
 */
export function joined(values: readonly Value[], run: Run): Value {
  const present = values.includes(undefined) ? values.filter((value) => value !== undefined) : values;
  if (present.length < 2) return present[0];
  const list: Value[] = [];
  for (const value of present) addTo(list, value, run);
  return list;
}

/** An own field of an object, or of each object in a list. */
export function lookUp(value: Value, name: string, run = UNLIMITED): Value {
  run.willRead(name);
  if (!isList(value)) return isFields(value) && Object.hasOwn(value, name) ? value[name] : undefined;
  const found = sequence([]);
  run.spend(value.length);
  for (const item of value) addTo(found, lookUp(item, name, run), run);
  return found;
}

export function setField(fields: Fields, name: string, value: Value): void {
  if (name !== '__proto__') fields[name] = value;
  else Object.defineProperty(fields, name, { value, enumerable: true, writable: true, configurable: true });
}

export function isTrue(value: Value, run = UNLIMITED): boolean {
  if (typeof value === 'boolean') return value;
  if (typeof value === 'string') return value !== '';
  if (isList(value)) {
    return value.some((item) => {
      run.spend(1);
      return isTrue(item, run);
    });
  }
  if (isFields(value)) return namesOf(value, run).length > 0;
  return value instanceof ExactNumber || (toDouble(value) ?? 0) !== 0;
}
