import cluster from 'node:cluster';
import { configPath, type Env } from '../config/environment.ts';
import { codeOf } from '../core/errors.ts';
import type { Gateway } from '../gateway.ts';
import { loadConfig } from '../routes-file/load.ts';
import { limitHeapGrowth } from '../server/heap-growth.ts';
import { startNextApp } from '../server/next/custom-server.ts';
import { serve as listen } from '../server/serve.ts';
import { sharedGateway } from '../server/shared.ts';
import { joinWorkers, superviseWorkers } from '../server/workers.ts';
import { ensureSecrets } from './secrets.ts';
import { readServeSettings, type ServeSettings } from './serve-settings.ts';

export async function serve(args: string[], env: Env, readEnv: () => Env): Promise<number> {
  const settings = readServeSettings(args, env);
  const secretsFile = env.GATEWAY_SECRETS_FILE;
  const made = secretsFile ? ensureSecrets(secretsFile, env) : [];
  if (made.length > 0) console.error(`Made ${made.join(' and ')}, and kept them in ${secretsFile}.`);
  if (settings.workers === 1 || cluster.isWorker) return serveHere(settings, readEnv);

  if (!env.REDIS_URL) {
    throw new Error(
      '--workers needs REDIS_URL: without Redis each worker would count limits and purge its cache alone.',
    );
  }
  // A broken file is reported once, not by every worker.
  loadConfig(settings.config ?? configPath(env), { env: readEnv() });
  return superviseWorkers(settings.workers, settings.grace, announce);
}

async function serveHere(settings: ServeSettings, readEnv: () => Env): Promise<number> {
  const { config, notice, grace } = settings;
  const siblings = cluster.isWorker ? joinWorkers(settings.workers) : undefined;
  const env = () => (settings.dev ? debuggingByDefault(readEnv()) : readEnv());
  const gateway = await sharedGateway({ config, env, workers: siblings });
  // At once: until there is a listener, this signal ends the process.
  process.on('SIGHUP', () => gateway.reload());
  const app = await startApp(gateway, settings);
  const server = await listen(gateway, { ...settings, app }).catch((error) => {
    throw cannotListen(error, settings);
  });

  limitHeapGrowth();

  const stopping = new Promise<string>((resolve) => {
    // The listeners stay, since a terminal and a parent process may each send the signal.
    for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, resolve);
    process.on('disconnect', () => resolve('disconnect'));
  });
  const routes = Object.keys(gateway.config.routes).length;
  gateway.log.info({ url: server.url, routes, pid: process.pid }, 'listening');
  if (siblings) siblings.ready(server.url, () => gateway.snapshot());
  else announce(server.url);

  const signal = await stopping;
  gateway.log.info({ signal }, 'draining');
  await server.close({ notice: signal === 'SIGTERM' ? notice : 0, grace });
  return 0;
}

function debuggingByDefault(env: Env): Env {
  return { ...env, GATEWAY_DEBUG: env.GATEWAY_DEBUG || 'true' };
}

async function startApp(gateway: Gateway, { nextDir, staticDir, dev, host, port }: ServeSettings) {
  if (nextDir) return startNextApp(gateway, { dir: nextDir, dev, host, port });
  return staticDir ? (await import('../server/static-app.ts')).staticApp(gateway, staticDir) : undefined;
}

/** Tells a parent process, if there is one, where the gateway is. */
function announce(url: string): void {
  process.send?.({ listening: url });
}

function cannotListen(error: unknown, { host, port }: ServeSettings): unknown {
  const reasons: Record<string, string> = {
    EADDRINUSE: `Port ${port} on ${host} is already in use. Stop what is using it, or choose another with --port or PORT.`,
    EACCES: `Port ${port} needs more privileges than this user has. Choose another with --port or PORT.`,
    EADDRNOTAVAIL: `${host} is not an address of this machine. Choose another with --host or HOST.`,
    ENOTFOUND: `The host "${host}" does not resolve. Choose another with --host or HOST.`,
  };
  const reason = reasons[codeOf(error) ?? ''];
  return reason ? new Error(reason) : error;
}
