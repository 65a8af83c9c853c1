import { z } from 'zod';
import { expression, matching, section, text } from '../config/fields.ts';
import type { Offered } from '../config/placeholders.ts';
import type { ConfigLocation, Report } from '../config/report.ts';
import { isMapping } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { checkRouteExpression, type InputKind } from '../expression/check-references.ts';
import { expressionLinesOf } from '../expression/lines.ts';
import { onOneLine } from '../expression/settings.ts';

/** What a key holds where the routes file computes something: JSONata that is known to parse, or a function. */
export type Logic = string | { run: string };

/** One place where the routes file names a function. */
interface FunctionUse {
  name: string;
  /** The keys that lead to the name, such as `routes`, `article`, `shape`, `run`. */
  path: string[];
  file: string;
  line: number;
  column: number;
}

export interface FunctionsConfig {
  /** Absent if the routes file names none, in which case a host must pass the functions to `createGateway`. */
  file?: string | undefined;
  uses: FunctionUse[];
}

export const functionsFile = text
  .optional()
  .describe('A TypeScript or JavaScript file whose named exports "run" can name.');

export const functionName = matching(
  /^[\p{ID_Start}_$][\p{ID_Continue}$]*$/u,
  'the name of an exported function',
);

/** The schema of every key that takes JSONata or `{ run: name }`. `resolveLogic` finishes reading it. */
export const logic = z.union([
  expression,
  z.preprocess(
    // Any other mapping is most likely JSONata without its quotes, which the first choice explains.
    (value) => (isMapping(value) && 'run' in value ? value : null),
    section({ run: functionName.describe('A function that the "functions" file exports.') }),
  ),
]);

const usesByLoad = new WeakMap<Report, FunctionUse[]>();

/** Notes that the value at `location` names a function, so that a load can fail there if it is not exported. */
export function resolveFunctionName(name: string, location: ConfigLocation): string {
  const use = { name, path: location.path.map(String), ...location.position() };
  remembered(usesByLoad, location.report, () => []).push(use);
  return name;
}

export function resolveLogic(
  entry: Logic | undefined,
  location: ConfigLocation,
  offered: Offered,
  input: InputKind,
): Logic | undefined {
  if (typeof entry === 'string') expressionLinesOf(location.report).add(entry, location);
  if (typeof entry !== 'object') return checkRouteExpression(entry, location, offered, input);
  return { run: resolveFunctionName(entry.run, location.at('run')) };
}

/** Collects the uses of functions, so call it last. Undefined for a routes file that has none. */
export function resolveFunctions(
  written: string | undefined,
  root: ConfigLocation,
): FunctionsConfig | undefined {
  const uses = usesByLoad.get(root.report) ?? [];
  if (written === undefined && uses.length === 0) return undefined;
  root.report.functionsFile = written && root.absolutePath(written);
  return { file: root.report.functionsFile, uses };
}

/** The functions that have been named below `location`, such as a route. Undefined if there are none. */
export function functionsBelow({ report, path }: ConfigLocation): string[] | undefined {
  const isBelow = (use: FunctionUse) => path.every((key, index) => use.path[index] === key);
  const names = new Set(usesByLoad.get(report)?.flatMap((use) => (isBelow(use) ? use.name : [])));
  return names.size > 0 ? [...names] : undefined;
}

/** Describes logic on one line, for `explain` and generated files. */
export function describeLogic(value: Logic): string {
  return typeof value === 'string' ? onOneLine(value) : `the function ${value.run}`;
}
