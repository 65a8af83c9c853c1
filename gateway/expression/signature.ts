import { ExpressionError } from './errors.ts';
import type { Run } from './run.ts';
import { isList, isNumber, Procedure, type Value } from './values.ts';

/** The letters of signatures such as `<s-nn?:s>`, with `m` for a missing value. */
const LETTERS = 'msnblafo';
const ACCEPTED: Record<string, string> = { a: LETTERS, x: LETTERS, j: 'msnblao', f: 'f' };
const LONGEST_REMEMBERED = 8;

function letterOf(value: Value): string {
  if (typeof value === 'string') return 's';
  if (value === undefined) return 'm';
  if (isNumber(value)) return 'n';
  if (typeof value === 'boolean') return 'b';
  if (value === null) return 'l';
  if (isList(value)) return 'a';
  return value instanceof Procedure ? 'f' : 'o';
}

interface Parameter {
  type: string;
  accepts: string;
  /**
   * The parameter's modifiers: `?` for optional, `+` for repeated, `-` for one that defaults to the context.
   */
  marks: string;
  itemType: string | undefined;
}

/** Where one of a function's parameters gets its value: an argument's index, or else the context. */
interface Source {
  index: number | undefined;
  parameter: Parameter;
}

export function readParameters(definition: string): Parameter[] {
  // Of the types within `<…>`, only the first letter is checked.
  let flat = definition.slice(1, -1);
  while (/<[^<>]*>/.test(flat)) flat = flat.replace(/<([^<>]?)[^<>]*>/, '{$1}').replace(/\{(.)\{.?\}/, '{$1');
  const parts = (flat.split(':', 1)[0] ?? '').matchAll(/(\(\w*\)|[snbloafjx])(?:\{(.?)\})?([-?+]*)/g);
  return Array.from(parts, ([, type = '', itemType, marks = '']) => ({
    type,
    accepts: ACCEPTED[type] ?? `m${type.replace(/[()]/g, '')}`,
    marks,
    itemType: type === 'a' ? itemType : undefined,
  }));
}

/** Makes a function that checks arguments against a signature, and returns them in parameter order. */
export function compileSignature(definition: string): (args: Value[], context: Value, run: Run) => Value[] {
  const parameters = readParameters(definition);
  const groups = parameters.map(({ accepts, marks }) => `([${accepts}]${marks.replace('-', '?')})`);
  const pattern = new RegExp(`^${groups.join('')}$`);
  // Calls come with very few combinations of types, so each is matched once.
  const sourcesByTypes = new Map<string, Source[]>();

  const sourcesFor = (types: string): Source[] => {
    const matched = pattern.exec(types);
    if (!matched) throw new ExpressionError('T0410');
    let next = 0;
    return parameters.flatMap((parameter, at): Source[] => {
      const count = matched[at + 1]?.length ?? 0;
      if (count === 0 && parameter.marks.includes('-')) return [{ index: undefined, parameter }];
      return Array.from({ length: Math.max(1, count) }, () => ({ index: next++, parameter }));
    });
  };

  return (args, context, run) => {
    let types = '';
    for (const arg of args) types += letterOf(arg);
    let sources = sourcesByTypes.get(types);
    if (!sources) {
      sources = sourcesFor(types);
      if (args.length <= LONGEST_REMEMBERED) sourcesByTypes.set(types, sources);
    }
    const bound: Value[] = [];
    for (const { index, parameter } of sources) {
      if (index === undefined && !parameter.accepts.includes(letterOf(context)))
        throw new ExpressionError('T0411');
      const value = index === undefined ? context : args[index];
      const wantsList = parameter.type === 'a' && index !== undefined && value !== undefined;
      bound.push(wantsList ? listOfType(value, parameter.itemType, run) : value);
    }
    return bound;
  };
}

function listOfType(value: Value, itemType: string | undefined, run: Run): Value {
  const list = isList(value) ? value : [value];
  if (itemType === undefined) return list;
  run.spend(list.length);
  for (const item of list) if (letterOf(item) !== itemType) throw new ExpressionError('T0412');
  return list;
}
