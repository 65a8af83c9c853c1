import { timingSafeEqual } from 'node:crypto';
import type { Call, Reply, Responder } from '../core/call.ts';
import { digest } from '../core/digest.ts';
import { GatewayError } from '../core/errors.ts';
import { jsonReply } from '../core/json.ts';
import { bearerToken, unauthenticated } from '../guards/auth/credentials.ts';
import { addressBucket } from '../http/client-address.ts';
import { header } from '../http/headers.ts';
import type { Snapshot } from '../public/snapshot.ts';
import { type Endpoint, methodNotAllowed, notFound } from '../runtime/endpoint.ts';
import type { Version } from '../runtime/live-config.ts';
import type { BuiltIns } from '../runtime/router.ts';
import { LocalLimiter } from '../store/local-limiter.ts';
import type { LimitCheck } from '../store/types.ts';
import { renderMetrics } from '../telemetry/metrics.ts';
import { purge, sign } from './actions.ts';
import { summarise } from './route-summary.ts';
import type { OpenTrial } from './trial.ts';
import { tryRequest } from './try-action.ts';

export interface AdminView {
  version(): Version;
  health(): 'ok' | 'degraded' | 'draining';
  snapshot(): Promise<Snapshot>;
  openRecorded: OpenTrial;
}

const READ = ['GET', 'HEAD'];
const WRITE = ['POST'];
const GUESSES = [{ key: 'guesses', limit: 20, window: 60_000 }];

/** `/health` and `/_gateway/*`, which win over any route. */
export function builtInEndpoints(view: AdminView): BuiltIns {
  const actions = new Map<string, [string[], Responder]>([
    ['metrics', [READ, async () => metricsReply(await view.snapshot())]],
    ['stats', [READ, async () => jsonReply(await view.snapshot())]],
    ['routes', [READ, () => routesReply(view.version())]],
    ['purge', [WRITE, (call) => purge(call, view.version())]],
    ['sign', [WRITE, (call) => sign(call, view.version())]],
    ['try', [WRITE, (call) => tryRequest(call, view.openRecorded)]],
  ]);

  const guesses = new LocalLimiter();
  const health: Endpoint = {
    name: '(health)',
    run(call) {
      if (!READ.includes(call.method)) throw methodNotAllowed(READ);
      const status = view.health();
      return jsonReply({ status }, status === 'draining' ? 503 : 200, { 'cache-control': 'no-store' });
    },
  };

  const admin = (action: string): Endpoint => ({
    name: '(admin)',
    hasEffects: true,
    run(call) {
      requireToken(call, view.version().adminToken, guesses);
      const [methods, respond] = actions.get(action) ?? [];
      if (!methods || !respond) throw notFound();
      if (!methods.includes(call.method)) throw methodNotAllowed(methods);
      call.forReply.headers['cache-control'] = 'no-store';
      return respond(call);
    },
  });

  // The page holds nothing that the token guards, and asks for the token itself.
  const page: Endpoint = {
    name: '(admin)',
    hasEffects: true,
    async run(call) {
      if (!view.version().adminToken) throw notFound();
      if (!READ.includes(call.method)) throw methodNotAllowed(READ);
      const { html, headers } = await import('#console-page');
      return { status: 200, headers: { ...headers }, body: Buffer.from(html) };
    },
  };

  return (path) => {
    if (path === '/_gateway/console') return page;
    if (path === '/health' || path === '/health/') return health;
    return path.startsWith('/_gateway/') ? admin(path.slice('/_gateway/'.length)) : undefined;
  };
}

/** An address that has guessed too often is refused even when it is right, or it would learn that. */
function requireToken(call: Call, token: string | undefined, guesses: LocalLimiter): void {
  if (!token) throw notFound();
  const claim: LimitCheck = {
    group: addressBucket(call.address),
    counters: GUESSES,
    onStoreFailure: 'local',
  };
  const [left] = guesses.peek(claim).counters;
  if (left?.remaining === 0) {
    const detail = 'Too many wrong admin tokens have come from this address.';
    throw new GatewayError('rate_limited', detail, { retryAfter: left.resetIn });
  }
  const sent = bearerToken(header(call.headers, 'authorization')) ?? '';
  if (timingSafeEqual(Buffer.from(digest(sent)), Buffer.from(digest(token)))) return;
  if (sent) guesses.take(claim);
  throw unauthenticated('This path needs the admin token as a bearer token.', 'Bearer realm="postern-admin"');
}

function routesReply({ config, secrets }: Version): Reply {
  // A variable can put a secret anywhere, such as in a webhook's path or a parameter's default.
  const mask = (_: string, value: unknown) => (typeof value === 'string' ? secrets.mask(value) : value);
  const routes = Object.values(config.routes).map((route) => ({
    ...JSON.parse(JSON.stringify(summarise(config, route), mask)),
    name: route.name,
  }));
  return jsonReply({ routes });
}

async function metricsReply(snapshot: Snapshot): Promise<Reply> {
  const headers = { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' };
  return { status: 200, headers, body: await renderMetrics(snapshot) };
}
