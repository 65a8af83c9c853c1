import type { Traits } from '../config/feature.ts';
import type { Call, Handler, HeaderMap, MaybePromise, Reply, Responder } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';
import type { Deadline } from '../core/deadline.ts';
import { GatewayError } from '../core/errors.ts';
import { andThen } from '../core/sequence.ts';
import { without } from '../http/headers.ts';
import { answer, setCacheStatus } from './answer.ts';
import { entryTrust } from './first-release.ts';
import { headerKeyReader } from './header-key.ts';
import type { CacheServices } from './response-cache.ts';
import { asksForOtherUnits } from './rules/range.ts';
import { markPrivate } from './rules/restrict.ts';
import { requestDirectives } from './rules/reuse.ts';
import { credentialsIn, isPersonal, settingsFor, subjectsOf } from './scope.ts';
import { type CacheConfig, cachesOf } from './settings.ts';
import { type CacheRequest, isEntry, type Served } from './types.ts';

// Request headers that are not sent upstream. The cache fetches whole, uncompressed replies, and then handles
// conditions, ranges and compression for each caller.
const ANSWERED_HERE = new Set(['if-none-match', 'if-modified-since', 'if-range', 'range', 'accept-encoding']);

export function cacheKey(fingerprint: string, call: Call, variant: string): string {
  return `${fingerprint} ${call.verified.user?.cacheKey ?? '-'} ${call.path}?${call.verified.search} ${variant}`;
}

/** Puts the cache in front of a route's handler. */
export function withCache(
  services: CacheServices,
  route: RouteConfig,
  config: CacheConfig,
  handler: Handler,
  traits: Traits,
): Responder {
  const { cache } = services;
  // The fingerprint is computed on first use, to keep start-up fast with thousands of routes.
  let fingerprint: string | undefined;
  const { variance } = handler;
  const ignoredVary = ['accept-encoding', ...(variance?.negotiates ?? [])];
  const trusts = entryTrust(services, route);
  const settingsOf = settingsFor(config, { timeout: route.timeout, ignoredVary, staleWaitShare: 1, trusts });
  const tagged = cachesOf(route, traits);
  const headerKeyOf = headerKeyReader(tagged, variance);
  const forwardsRanges = traits.streams && !route.shape;

  const bypass = async (call: Call, forward: NonNullable<Served['forward']>): Promise<Reply> => {
    const reply = await call.deadline.race(Promise.resolve(handler.handle(call)));
    setCacheStatus(call, { result: 'bypass', forward, from: reply }, '');
    return reply;
  };

  const fetchWhole = (call: Call, validators: HeaderMap, deadline: Deadline, builtFrom: Set<string>) => {
    const headers = { ...without(call.headers, (name) => ANSWERED_HERE.has(name)), ...validators };
    const forReply = { ...call.forReply, builtFrom };
    return Promise.resolve(handler.handle({ ...call, method: 'GET', headers, deadline, forReply }));
  };

  const deliver = (call: Call, key: string, served: Served): MaybePromise<Reply> => {
    const reply = answer(call, served, (entry) => cache.tiers.reweigh(key, entry));
    const { personal } = served;
    if (!personal || Object.keys(personal).length === 0) return reply;
    // A reply that sets a cookie must not carry the gateway's `public`, or a CDN could replay the cookie.
    const own = (headers: HeaderMap) => ({
      ...(config.mode === 'upstream' ? headers : markPrivate(headers)),
      ...personal,
    });
    return andThen(reply, ({ status, headers, body }) => ({ status, headers: own(headers), body }));
  };

  const fromStoredOnly = async (call: Call, request: CacheRequest): Promise<Reply> => {
    const served = await call.deadline.race(cache.peek(request));
    if (served && isForAnotherAccept(served, request)) return fromStoredOnly(call, withOwnKey(request));
    if (served) return deliver(call, request.key, served);
    if (!request.asked?.has('only-if-cached')) return bypass(call, 'uri-miss');
    throw new GatewayError('upstream_timeout', 'The request allows only a cached reply, and there is none.');
  };

  const fromCacheOrUpstream = (call: Call, request: CacheRequest): MaybePromise<Reply> =>
    andThen(cache.get(request), (served) =>
      isForAnotherAccept(served, request)
        ? fromCacheOrUpstream(call, withOwnKey(request))
        : deliver(call, request.key, served),
    );

  const lookUp = (call: Call, variant: string): MaybePromise<Reply> => {
    const { headers, deadline } = call;
    const { suffix, acceptKind } = headerKeyOf(call);
    const settings = settingsOf(call.verified);
    const { policy } = settings;
    const credentials = variance?.forwardsCredentials?.(call) ? credentialsIn(headers) : 'none';
    if (isPersonal(policy, credentials)) return bypass(call, 'bypass');
    const asked = policy.standard ? requestDirectives(headers) : undefined;
    if (asked?.has('no-store')) return bypass(call, 'request');
    fingerprint ??= services.fingerprint(route);
    const request: CacheRequest = {
      settings,
      key: cacheKey(fingerprint, call, variant + suffix),
      acceptKind,
      headers: () => variance?.sent?.(call) ?? headers,
      asked,
      credentials,
      receivedAt: call.receivedAt,
      deadline,
      subjects: () => subjectsOf(route, tagged, call),
      fetch: (validators, within, subjects) => fetchWhole(call, validators, within, subjects),
    };
    // On a miss, forward a range request without caching it. An upstream can send part of a large file far
    // sooner than all of it.
    const wantsPart = forwardsRanges && headers.range !== undefined;
    const isStandardHead = policy.standard && call.method === 'HEAD';
    if (wantsPart || isStandardHead || asked?.has('only-if-cached')) return fromStoredOnly(call, request);
    return fromCacheOrUpstream(call, request);
  };

  return (call) => {
    const { method, incoming, headers } = call;
    if (method !== 'GET' && method !== 'HEAD') return bypass(call, 'method');
    const hasPrecondition = headers['if-match'] !== undefined || headers['if-unmodified-since'] !== undefined;
    const forTheUpstreamAlone = hasPrecondition || (forwardsRanges && asksForOtherUnits(headers));
    if (incoming.openBody || incoming.websocket || forTheUpstreamAlone) return bypass(call, 'bypass');
    return andThen(variance?.variant(call) ?? '', (variant) => lookUp(call, variant));
  };
}

/**
 * Whether the entry was fetched with another kind of `Accept`. An upstream may send HTML to a browser's
 * navigation and JSON to a script, without saying so in `Vary`.
 */
function isForAnotherAccept({ from }: Served, { acceptKind }: CacheRequest): boolean {
  if (acceptKind === undefined || !isEntry(from)) return false;
  return from.acceptKind !== undefined && from.acceptKind !== acceptKind;
}

function withOwnKey(request: CacheRequest): CacheRequest {
  return { ...request, key: `${request.key} kind=${request.acceptKind}`, acceptKind: undefined };
}
