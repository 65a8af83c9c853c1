import { parseArgs } from 'node:util';
import { configPath, type Env } from '../config/environment.ts';
import { codeOf, messageOf } from '../core/errors.ts';
import { localUrl } from '../http/url-parts.ts';
import { loadConfig } from '../routes-file/load.ts';
import { UsageError } from './usage.ts';

export async function purge(args: string[], env: Env): Promise<number> {
  const { values } = parseArgs({
    args,
    options: {
      route: { type: 'string' },
      tag: { type: 'string' },
      all: { type: 'boolean' },
      url: { type: 'string' },
      config: { type: 'string' },
    },
  });
  const { url, config, ...what } = values;
  if (Object.keys(what).length !== 1) throw new UsageError('Give exactly one of --route, --tag and --all.');
  if (!env.GATEWAY_ADMIN_TOKEN)
    throw new Error("GATEWAY_ADMIN_TOKEN is not set. Set it to the gateway's admin token.");

  const gateway = URL.parse(url ?? localUrl(env.HOST || '127.0.0.1', env.PORT || 3000));
  if (!gateway?.protocol.startsWith('http'))
    throw new UsageError('--url must be like http://127.0.0.1:3000.');
  const basePath = gateway.pathname === '/' ? basePathOf(config, env) : gateway.pathname.replace(/\/$/, '');
  const response = await fetch(`${gateway.origin}${basePath}/_gateway/purge`, {
    method: 'POST',
    headers: { authorization: `Bearer ${env.GATEWAY_ADMIN_TOKEN}`, 'content-type': 'application/json' },
    body: JSON.stringify(what),
    redirect: 'manual',
    signal: AbortSignal.timeout(10_000),
  }).catch((error) => {
    const reason = codeOf(error.cause) ?? messageOf(error);
    throw new Error(`No gateway answered at ${gateway.origin} (${reason}). Say where it is with --url.`);
  });

  const answer: { detail?: string; scope?: string } = await response.json().catch(() => ({}));
  if (response.status === 404) {
    throw new Error(`${gateway.origin}${basePath} has no admin endpoint. Is GATEWAY_ADMIN_TOKEN set there?`);
  }
  if (!answer.scope) throw new Error(`The gateway answered ${response.status}. ${answer.detail ?? ''}`);
  const subject = what.all ? 'everything' : what.tag ? `the tag "${what.tag}"` : `the route "${what.route}"`;
  const where = answer.scope === 'cluster' ? 'every node' : 'that node, which has no Redis to tell others';
  console.log(`Purged ${subject} on ${where}.`);
  return 0;
}

/** A purge may be sent from a machine that has no routes file. */
function basePathOf(file: string | undefined, env: Env): string {
  try {
    return loadConfig(file ?? configPath(env), { env, secretsOptional: true }).config.basePath;
  } catch (error) {
    if (file) throw error;
    return '/api';
  }
}
