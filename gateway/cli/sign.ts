import { parseArgs } from 'node:util';
import { configPath, type Env, signingKeys } from '../config/environment.ts';
import { parseDuration } from '../config/values.ts';
import { messageOf } from '../core/errors.ts';
import { loadConfig } from '../routes-file/load.ts';
import { encode, parseQuery } from '../routing/url.ts';
import { signUrl } from '../signing/signer.ts';
import { UsageError } from './usage.ts';

export async function sign(args: string[], env: Env): Promise<number> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: { config: { type: 'string' }, expires: { type: 'string' } },
  });
  const [route, ...assignments] = positionals;
  if (!route) throw new UsageError('Name the route to sign for.');
  const parameters = parseQuery(assignments.map(toPair).join('&'));
  const expires = values.expires === undefined ? undefined : lifetime(values.expires);
  const { config } = loadConfig(values.config ?? configPath(env), { env, secretsOptional: true });
  console.log(await signUrl(config, signingKeys(env), route, parameters, { expires }));
  if (!config.routes[route]?.signed)
    console.error(`"${route}" is not a signed route, so its URL has no token.`);
  return 0;
}

function toPair(assignment: string): string {
  const equals = assignment.indexOf('=');
  if (equals < 1) throw new UsageError(`"${assignment}" is not name=value.`);
  return `${encode(assignment.slice(0, equals))}=${encode(assignment.slice(equals + 1))}`;
}

function lifetime(text: string): number {
  try {
    return parseDuration(text);
  } catch (error) {
    throw new UsageError(`--expires: ${messageOf(error)}`);
  }
}
