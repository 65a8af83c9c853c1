import { type DestinationStream, type Logger, type LoggerOptions, pino, stdTimeFunctions } from 'pino';
import type { Call } from '../core/call.ts';
import { codeOf, type GatewayError, messageOf } from '../core/errors.ts';
import { isMapping } from '../core/json.ts';
import { bufferedOutput } from './output.ts';

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'];
const LONGEST_STACK = 8000;

type Output = DestinationStream & { close?(): Promise<void> };

const ownOutputs = new WeakMap<Logger, Output>();

export async function createLogger(
  level: string | undefined,
  stream: DestinationStream | undefined,
  mask: (text: string) => string,
): Promise<Logger> {
  const chosen = level?.trim().toLowerCase() || 'info';
  if (!LEVELS.includes(chosen))
    throw new Error(`LOG_LEVEL is "${level}"; it must be one of ${LEVELS.join(', ')}.`);
  const masked = (value: unknown) => (typeof value === 'string' ? mask(value) : value);
  const options: LoggerOptions = {
    hooks: {
      logMethod(args, write) {
        const [first] = args;
        if (isMapping(first)) {
          for (const key in first) {
            const value = first[key];
            if (typeof value === 'string') first[key] = mask(value);
          }
        }
        Reflect.apply(write, this, args.map(masked));
      },
    },
    level: chosen,
    base: null,
    timestamp: stdTimeFunctions.epochTime,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  const output = stream ?? (await standardOutput());
  const log = pino(options, output);
  if (!stream) ownOutputs.set(log, output);
  return log;
}

/** Flushes the buffer, and takes the log's listeners off the process. A host's own stream stays open. */
export async function closeLogger(log: Logger): Promise<void> {
  log.flush();
  await ownOutputs.get(log)?.close?.();
}

async function standardOutput(): Promise<Output> {
  if (process.stdout.isTTY) {
    const { default: pretty } = await import('pino-pretty');
    return pretty({ singleLine: true, translateTime: 'SYS:HH:MM:ss', sync: true });
  }
  return bufferedOutput();
}

export interface Outcome {
  route: string;
  status: number;
  duration: number;
  error: GatewayError | undefined;
  /** The upstream whose failure a proxy relays. With a fallback, it is `first or second`. */
  upstream?: string | undefined;
}

/** The query and headers are never logged: they are where tokens and keys travel. */
export function logRequest(log: Logger, call: Call, outcome: Outcome): void {
  const { route, status, duration, error } = outcome;
  const level = error?.code === 'internal_error' ? 'error' : error && error.status >= 500 ? 'warn' : 'info';
  if (!log.isLevelEnabled(level)) return;
  const line = {
    requestId: call.id,
    traceId: call.deadline.trace?.id,
    method: call.method,
    path: shortened(call.path),
    route,
    status,
    durationMs: Math.round(duration * 10) / 10,
    cache: call.forReply.cacheResult,
    address: call.address,
  };
  const cause = error && causeOf(error);
  log[level](error ? { ...line, code: error.code, detail: error.message, cause } : line, 'request');
}

/** Describes an error's cause. Operators are shown it, and callers are not. */
export function causeOf({ code, extras: { cause } }: GatewayError): string | undefined {
  if (!cause) return undefined;
  if (code === 'internal_error' && cause instanceof Error && cause.stack)
    return shortened(cause.stack, LONGEST_STACK);
  return [codeOf(cause), shortened(messageOf(cause))].filter(Boolean).join(': ');
}

/** Cuts between words, since half of a secret would not be recognised and masked. */
export function shortened(text: string, length = 500): string {
  if (text.length <= length) return text;
  let end = length;
  while (end > 0 && !/[\s/]/.test(text.charAt(end - 1))) end--;
  return `${text.slice(0, end)}…`;
}
