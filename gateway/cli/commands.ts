import type { Env } from '../config/environment.ts';

/** Resolves with the exit code. `readEnv` reads the `.env` files afresh. */
type Run = (args: string[], env: Env, readEnv: () => Env) => Promise<number>;

export interface Command {
  usage: string;
  summary: string;
  details: string[];
  /** Each is loaded only when it is run, so that help and small commands start at once. */
  load(): Promise<Run>;
}

const CONFIG = '--config FILE    The routes file (GATEWAY_CONFIG, or config/routes.yaml)';
const OUT = '--out FILE       Write there instead of to standard output';
const CHECK = '--check          Write nothing, and exit with 1 if that file is stale';

const WATCH = '--watch          Write it again whenever the routes file, or a file that it names, is saved';

export const COMMANDS = new Map<string, Command>(
  Object.entries({
    serve: {
      usage: '[--config FILE] [--port N] [--host H] [--next [DIR] [--dev] | --static DIR] [--workers N]',
      summary: 'Run the gateway',
      details: [
        CONFIG,
        '--port N         The port (PORT, or 3000)',
        '--host H         The address (HOST, or 127.0.0.1)',
        '--next [DIR]     Hand every other request to the built Next app in DIR (default: here)',
        '--dev            Run that app in development, with hot reload',
        '--static DIR     Serve the built single-page app in DIR beside the routes',
        '--workers N      Run N processes on the one port; needs REDIS_URL',
        '',
        'SIGHUP reloads the routes file, as saving it does. SIGTERM drains and exits with 0.',
      ],
      load: async () => (await import('./serve.ts')).serve,
    },
    check: {
      usage: '[FILE] [--json] [--strict] [--allow-unset]',
      summary: 'Report all that is wrong with a routes file',
      details: [
        '--json           Print the resolved config, with secrets masked',
        '--strict         Exit with 1 if there is a warning',
        '--allow-unset    Stand in for variables that are not set, and list them',
      ],
      load: async () => (await import('./check.ts')).check,
    },
    sign: {
      usage: 'ROUTE [name=value…] [--expires 1h] [--config FILE]',
      summary: "Print a signed URL's path and query",
      details: ['--expires TIME   How long the URL works (default: for ever)', CONFIG],
      load: async () => (await import('./sign.ts')).sign,
    },
    explain: {
      usage: 'METHOD URL [--header "Name: value"…] [--config FILE]',
      summary: 'Show the route, guards, cache key and upstream call for a request; sends nothing',
      details: [
        '--header, -H     A request header; may be repeated',
        CONFIG,
        '',
        'Exits with 1 if it would be refused.',
      ],
      load: async () => (await import('./explain.ts')).explain,
    },
    try: {
      usage: 'METHOD URL [--user JSON] [--json BODY] [--header "Name: value"…] [--config FILE]',
      summary: 'Run one request, and show each guard, call, step and expression, then the reply',
      details: [
        '--user JSON      Call as a user with these claims, such as \'{"sub":"ada"}\'',
        '--json BODY      Send this JSON as the body',
        '--header, -H     A request header; may be repeated',
        CONFIG,
        '',
        'It really calls the upstreams, and needs no running gateway. Exits with 1 for a status of 400 or more.',
      ],
      load: async () => (await import('./try.ts')).tryRequest,
    },
    purge: {
      usage: '--route R | --tag T | --all [--url GATEWAY] [--config FILE]',
      summary: 'Drop cached replies, on every node that shares a Redis',
      details: [
        '--url GATEWAY    Where any node listens (default: HOST and PORT)',
        CONFIG,
        '',
        'Needs GATEWAY_ADMIN_TOKEN.',
      ],
      load: async () => (await import('./purge.ts')).purge,
    },
    types: {
      usage: '[--out FILE [--check | --watch]] [--config FILE]',
      summary: 'Print the TypeScript types of the routes',
      details: [OUT, CHECK, WATCH, CONFIG],
      load: async () => (await import('./generated.ts')).types,
    },
    openapi: {
      usage: '[--out FILE [--check | --watch]] [--config FILE]',
      summary: 'Print the routes as OpenAPI 3.1',
      details: [OUT, CHECK, WATCH, CONFIG],
      load: async () => (await import('./generated.ts')).openapi,
    },
    init: {
      usage: '',
      summary: 'Write a first routes file and keys, and in a Next app what mounts the gateway',
      details: ['It never overwrites a file.'],
      load: async () => (await import('./init.ts')).init,
    },
    keygen: {
      usage: '',
      summary: 'Print a random key',
      details: ['Use it for GATEWAY_SIGNING_KEY or GATEWAY_ADMIN_TOKEN.'],
      load: async () => (await import('./keygen.ts')).keygen,
    },
  }),
);

export function helpFor(name: string, { usage, summary, details }: Command): string {
  const lines = details.map((line) => (line.startsWith('--') ? `  ${line}` : line));
  return [`Usage: postern ${name} ${usage}`.trim(), '', `${summary}.`, '', ...lines].join('\n');
}

export function overview(): string {
  return [
    'Usage: postern COMMAND [options]',
    '',
    ...Array.from(COMMANDS, ([name, { summary }]) => `  ${name.padEnd(9)}${summary}`),
    '',
    'postern COMMAND --help says more. Exit codes: 0 done, 1 failed, 2 a mistake in the command line.',
  ].join('\n');
}
