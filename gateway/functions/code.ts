import { ConfigError, type Diagnostic } from '../config/diagnostics.ts';
import { suggest } from '../config/suggest.ts';
import type { Config } from '../core/config.ts';

/** One version of the app's functions, whether the gateway loaded it or a host passed it in. */
export interface Code {
  exports: object;
  /** Part of the cache key of every route that runs a function. */
  version: string;
  /** Rewrites a stack trace to name the app's own files and lines. */
  mapStack?(stack: string): string;
}

export function findFunction({ exports }: Code, name: string): ((input: unknown) => unknown) | undefined {
  const found = Object.hasOwn(exports, name) ? Reflect.get(exports, name) : undefined;
  return typeof found === 'function' ? found : undefined;
}

/** A diagnostic for each place in the routes file that names a function which is not among `exported`. */
export function missingFunctions({ functions }: Config, exported: string[]): Diagnostic[] {
  const missing = functions?.uses.filter(({ name }) => !exported.includes(name)) ?? [];
  return missing.map(({ name, path, file, line, column }) => ({
    file,
    line,
    column,
    message: `${path.join('.')}: no function named "${name}" is exported`,
    hint: functions?.file
      ? (suggest(name, exported) ?? `Export it from ${functions.file}.`)
      : 'Name the file that exports it, as in "functions: ./functions.ts".',
  }));
}

/** Throws a ConfigError unless `code` has every function that the routes file names. */
export function requireFunctions(config: Config, code: Code | undefined): void {
  const exported = code ? Object.keys(code.exports).filter((name) => findFunction(code, name)) : [];
  const faults = missingFunctions(config, exported);
  if (faults.length > 0) throw new ConfigError(faults);
}
