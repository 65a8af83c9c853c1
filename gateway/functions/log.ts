import { inspect } from 'node:util';
import type { FunctionLog } from '../public/functions.ts';
import type { Code } from './code.ts';
import type { FunctionServices } from './place.ts';

/** Describes whatever a function threw, in text that names the app's own files and lines. */
export function describeThrown(thrown: unknown, code: Code | undefined, causes = 3): string {
  if (!(thrown instanceof Error)) return inspect(thrown, { depth: 1 });
  // Log only the stack, since the other fields of an SDK's error may hold the headers that it sent.
  const stack = String(thrown.stack ?? thrown.message);
  const own = code?.mapStack?.(stack) ?? stack;
  if (thrown.cause === undefined || causes === 0) return own;
  return `${own}\nCaused by: ${describeThrown(thrown.cause, code, causes - 1)}`;
}

/** Makes a function's `log`. The fields of `about` go into every line. */
export function functionLog(about: object, { log, secrets, code }: FunctionServices): FunctionLog {
  // The gateway's logger masks only top-level fields, so nested ones are masked here.
  const printable = (_: string, value: unknown) => {
    if (value instanceof Error) return secrets.mask(describeThrown(value, code));
    if (typeof value === 'bigint') return String(value);
    return typeof value === 'string' ? secrets.mask(value) : value;
  };

  const fieldsOf = (fields: object): object => {
    try {
      return { data: JSON.parse(JSON.stringify(fields, printable)) };
    } catch {
      return { data: 'The fields cannot be written as JSON.' };
    }
  };

  const at = (level: keyof FunctionLog) => (first: string | object, message?: string) => {
    if (!log.isLevelEnabled(level)) return;
    if (typeof first === 'object') log[level]({ ...about, ...fieldsOf(first) }, String(message ?? ''));
    else log[level]({ ...about }, String(first));
  };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}
