import { fork } from 'node:child_process';
import { join } from 'node:path';
import { readServeSettings } from '../gateway/cli/serve-settings.ts';
import { buildUrl } from '../gateway/client/url.ts';
import type { Env } from '../gateway/config/environment.ts';
import { configPath, readEnvironment, signingKeys, withSavedSecrets } from '../gateway/config/environment.ts';
import type { Config, RouteConfig } from '../gateway/core/config.ts';
import { loadConfig } from '../gateway/routes-file/load.ts';
import { signUrl } from '../gateway/signing/signer.ts';
import { buildIfStale, CLI, ROOT } from './builds.ts';

type Examples = Record<string, Record<string, string | number>>;

export interface LaunchOptions {
  env?: Env;
  /** Sample parameters by route name. A route that needs none gets its URL without. */
  examples?: Examples;
}

/** Builds what is stale and runs `postern serve --next` with this process's arguments. Gives its exit code. */
export function launch({ env = {}, examples = {} }: LaunchOptions): Promise<number> {
  const args = ['--next', ...process.argv.slice(2)];
  buildIfStale(args.includes('--dev') ? ['package'] : ['package', 'app']);
  // With an arena for each thread, glibc holds on to hundreds of megabytes after a burst of resizes.
  const defaults = { GATEWAY_SECRETS_FILE: join(ROOT, '.env.local'), MALLOC_ARENA_MAX: '1' };
  const childEnv = { ...defaults, ...process.env, NEXT_TELEMETRY_DISABLED: '1', ...env };
  const child = fork(CLI, ['serve', ...args], { env: childEnv, execArgv: [] });
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal));
  child.on('message', (message) => {
    if (typeof message !== 'object' || !('listening' in message)) return;
    void printUrls(
      String(message.listening),
      args,
      withSavedSecrets(readEnvironment(ROOT, childEnv)),
      examples,
    );
  });
  return new Promise((resolve) => child.on('exit', (code) => resolve(code ?? 1)));
}

/** Open parameters stay outside the token, so that whoever tries the URL can change them. */
async function exampleUrl(config: Config, env: Env, route: RouteConfig, values: Examples[string]) {
  const isOpen = ([name]: [string, unknown]) => route.signed?.open.includes(name);
  const entries = Object.entries(values);
  const fixed = Object.fromEntries(entries.filter((entry) => !isOpen(entry)));
  const query = Object.fromEntries(entries.filter(isOpen));
  return buildUrl(await signUrl(config, signingKeys(env), route.name, fixed), { query });
}

async function printUrls(origin: string, args: string[], env: Env, examples: Examples): Promise<void> {
  const { config } = loadConfig(readServeSettings(args, env).config ?? configPath(env), { env });
  const rows = [
    ['page', `${origin}/`],
    ['console', `${origin}/console  (its token is GATEWAY_ADMIN_TOKEN, in .env.local unless you set it)`],
  ];
  for (const route of Object.values(config.routes).slice(0, 20)) {
    const { name, methods, path } = route;
    const url = await exampleUrl(config, env, route, examples[name] ?? {}).catch(() => undefined);
    const usable = url !== undefined && methods.includes('GET');
    rows.push([name, usable ? origin + url : `${methods.join(', ')} ${config.basePath}${path}`]);
  }
  const width = Math.max(...rows.map(([name = '']) => name.length));
  console.log(
    `\nPostern is running.\n\n${rows.map(([name = '', url]) => `  ${name.padEnd(width)}  ${url}\n`).join('')}`,
  );
}
