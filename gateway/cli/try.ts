import { parseArgs } from 'node:util';
import { runTrial } from '../admin/trial.ts';
import type { Env } from '../config/environment.ts';
import { closest } from '../config/suggest.ts';
import type { User } from '../core/call.ts';
import type { Config } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import { type Data, isMapping } from '../core/json.ts';
import { parseJson } from '../core/parse-json.ts';
import { createGateway } from '../gateway.ts';
import { parsePattern } from '../routing/pattern.ts';
import { REQUEST_OPTIONS, readRequest } from './request-line.ts';
import { formatTrial } from './trial-text.ts';
import { UsageError } from './usage.ts';

const DEEPEST_JSON = 1000;
const ORIGIN = /^https?:\/\/[^/?#]+/i;

/** `postern try METHOD URL`. It runs one request in this process, and prints what that did. */
export async function tryRequest(args: string[], env: Env): Promise<number> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: { ...REQUEST_OPTIONS, user: { type: 'string' }, json: { type: 'string' } },
  });
  const request = readRequest(positionals, values.header);
  if (!request.url.startsWith('/') && !ORIGIN.test(request.url))
    throw new UsageError('The URL must start with a slash, as in /api/weather?city=Paris.');
  const assumedClaims = values.user === undefined ? undefined : claimsIn(values.user);
  if (values.json !== undefined) jsonIn('--json', values.json);

  // Without Redis, so that a made-up user's reply cannot reach the cache of a running gateway.
  const alone = { ...env, REDIS_URL: '', GATEWAY_DEBUG: 'false', OTEL_SDK_DISABLED: 'true' };
  const logStream = { write: showLogLine };
  const gateway = await createGateway({ config: values.config, env: alone, watch: false, logStream });
  try {
    const headers = { host: 'localhost', ...request.headers };
    const trial = await runTrial(gateway.openRecorded, {
      ...request,
      headers,
      assumedClaims,
      body: values.json,
    });
    if (trial.route === '(unmatched)' && trial.status === 404)
      trial.timeline.notes.push(adviceOnPath(request.url, gateway.current.config));
    console.log(formatTrial(trial));
    return trial.status >= 400 ? 1 : 0;
  } finally {
    await gateway.close();
  }
}

function jsonIn(flag: string, text: string): Data {
  try {
    return parseJson(text, DEEPEST_JSON);
  } catch (error) {
    throw new UsageError(`${flag} ${messageOf(error)}.`);
  }
}

function claimsIn(text: string): User['claims'] {
  const claims = jsonIn('--user', text);
  if (!isMapping(claims))
    throw new UsageError('--user takes an object of claims, such as \'{"sub":"ada"}\'.');
  return claims;
}

/** Shows what functions log, and the gateway's warnings. The timeline already covers the request's own line. */
function showLogLine(line: string): void {
  const { level, msg, time: _, requestId: __, ...fields } = JSON.parse(line);
  if (msg === 'request' || msg === 'optional step failed') return;
  const details = Object.keys(fields).length > 0 ? ` ${JSON.stringify(fields)}` : '';
  console.error(`${level}: ${msg}${details}`);
}

function adviceOnPath(url: string, { basePath, routes }: Config): string {
  const [pathname = ''] = url.replace(ORIGIN, '').split('?');
  if (!pathname.startsWith(`${basePath}/`)) return `Every route is under ${basePath}.`;
  const typed = pathname.slice(basePath.length);
  const segments = typed.split('/').slice(1);
  // Each route's path with the typed values in it, so that only the fixed parts can differ.
  const candidates = new Map(
    Object.values(routes).map(({ path }) => {
      const filled = parsePattern(path).map((segment, index) =>
        segment.kind === 'static' ? segment.text : (segments[index] ?? ''),
      );
      return [`/${filled.join('/')}`, path];
    }),
  );
  const meant = candidates.get(closest(typed, [...candidates.keys()]) ?? '');
  if (meant) return `Did you mean ${basePath}${meant}?`;
  const paths = [...new Set(candidates.values())].map((path) => basePath + path);
  return `The routes are at ${paths.slice(0, 20).join(', ')}${paths.length > 20 ? ', …' : '.'}`;
}
