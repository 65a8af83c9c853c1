import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import type { Env } from '../config/environment.ts';
import { parseDuration } from '../config/values.ts';
import { messageOf } from '../core/errors.ts';
import { UsageError, wholeNumber } from './usage.ts';

export type ServeSettings = ReturnType<typeof readServeSettings>;

export function readServeSettings(args: string[], env: Env) {
  const { values, positionals } = parseArgs({
    // `--next` takes an optional folder, which parseArgs can only read as a positional.
    args: args.flatMap((arg) => (arg.startsWith('--next=') ? ['--next', arg.slice('--next='.length)] : arg)),
    allowPositionals: true,
    options: {
      config: { type: 'string' },
      port: { type: 'string' },
      host: { type: 'string' },
      next: { type: 'boolean' },
      static: { type: 'string' },
      dev: { type: 'boolean', default: false },
      workers: { type: 'string', default: '1' },
    },
  });
  const extra = positionals[values.next ? 1 : 0];
  if (extra !== undefined)
    throw new UsageError(`"${extra}" is not an option. A routes file goes after --config.`);
  const workers = wholeNumber(values.workers, '--workers', 1, 256);
  if (values.dev && (!values.next || workers > 1))
    throw new UsageError('--dev needs --next, and a single worker.');

  if (values.next && values.static) throw new UsageError('Choose one of --next and --static.');
  const duration = (name: string, fallback: string) => {
    try {
      return parseDuration(env[name] || fallback);
    } catch (error) {
      throw new Error(`${name}: ${messageOf(error)}`);
    }
  };
  return {
    config: values.config,
    host: values.host || env.HOST || '127.0.0.1',
    port: wholeNumber(values.port || env.PORT || '3000', 'The port', 0, 65_535),
    nextDir: values.next ? resolve(positionals[0] ?? '.') : undefined,
    staticDir: values.static && resolve(values.static),
    dev: values.dev,
    workers,
    headersTimeout: duration('GATEWAY_HEADERS_TIMEOUT', '15s'),
    keepAlive: duration('GATEWAY_KEEP_ALIVE', '65s'),
    maxConnections: wholeNumber(
      env.GATEWAY_MAX_CONNECTIONS || '20000',
      'GATEWAY_MAX_CONNECTIONS',
      1,
      10_000_000,
    ),
    notice: duration('GATEWAY_SHUTDOWN_NOTICE', '1s'),
    grace: duration('GATEWAY_SHUTDOWN_GRACE', '8s'),
  };
}
