import type { CacheVariance, Call, HeaderMap, Reply, Responder } from '../core/call.ts';
import { remembered } from '../core/remembered.ts';
import { andThen } from '../core/sequence.ts';
import { addVary, commaList } from '../http/headers.ts';
import { limitLifetime, longestLifetime, markPrivate } from './rules/restrict.ts';

/**
 * Values computed from an entry's headers. Every hit has the same headers object, so they are computed once.
 */
interface DerivedFromHeaders {
  lifetime: number;
  private?: HeaderMap;
  limited?: { seconds: number; headers: HeaderMap };
}

const derived = new WeakMap<HeaderMap, DerivedFromHeaders>();

const derive = (headers: HeaderMap): DerivedFromHeaders => ({ lifetime: longestLifetime(headers) });

function privateHeaders(headers: HeaderMap): HeaderMap {
  const known = remembered(derived, headers, derive);
  known.private ??= markPrivate(headers);
  return known.private;
}

function withLifetimeUntil(headers: HeaderMap, expiresAt: number): HeaderMap {
  const now = Date.now();
  const seconds = Math.max(0, Math.floor((expiresAt - now) / 1000));
  const known = remembered(derived, headers, derive);
  if (known.lifetime <= seconds) return headers;
  if (known.limited?.seconds !== seconds)
    known.limited = { seconds, headers: limitLifetime(headers, seconds, now) };
  return known.limited.headers;
}

/**
 * Keeps browsers and CDNs from sharing a user's reply, and from using a reply after its signed URL expires.
 */
export function withCacheLimits(perUser: boolean, respond: Responder): Responder {
  const restrict = ({ verified, forReply }: Call, reply: Reply): Reply => {
    if (reply.status === 101) return reply;
    let { headers } = reply;
    // Only cached headers come back on later requests, so only those are worth memoizing.
    if (perUser) headers = forReply.cacheResult ? privateHeaders(headers) : markPrivate(headers);
    const expiresAt = verified.signedUrl?.expiresAt;
    if (expiresAt !== undefined) headers = withLifetimeUntil(headers, expiresAt);
    return headers === reply.headers ? reply : { status: reply.status, headers, body: reply.body };
  };
  return (call) => andThen(respond(call), (reply) => restrict(call, reply));
}

/**
 * Adds to `Vary` the request headers that the reply depends on, so that browsers and CDNs key on them too.
 */
export function withVary({ vary }: CacheVariance, hasTtl: boolean, respond: Responder): Responder {
  if (!vary) return respond;
  return (call) => {
    const names = vary(call, hasTtl);
    const replyHeaders = call.forReply.headers;
    if (names)
      replyHeaders.vary = replyHeaders.vary ? commaList(names).reduce(addVary, replyHeaders.vary) : names;
    return respond(call);
  };
}
