import type { Call, Dependence, HeaderMap, Reply, Responder } from '../core/call.ts';
import { remembered } from '../core/remembered.ts';
import { andThen } from '../core/sequence.ts';
import { addVary, listOf } from '../http/headers.ts';
import { limitLifetime, longestLifetime, markPrivate } from './rules/restrict.ts';

/** Every hit on an entry brings the same headers object, so what is worked out from it is kept beside it. */
interface Worked {
  lifetime: number;
  private?: HeaderMap;
  limited?: { seconds: number; headers: HeaderMap };
}

const worked = new WeakMap<HeaderMap, Worked>();

const workOut = (headers: HeaderMap): Worked => ({ lifetime: longestLifetime(headers) });

function forOneUser(headers: HeaderMap): HeaderMap {
  const known = remembered(worked, headers, workOut);
  known.private ??= markPrivate(headers);
  return known.private;
}

function endingBy(headers: HeaderMap, expiresAt: number): HeaderMap {
  const now = Date.now();
  const seconds = Math.max(0, Math.floor((expiresAt - now) / 1000));
  const known = remembered(worked, headers, workOut);
  if (known.lifetime <= seconds) return headers;
  if (known.limited?.seconds !== seconds)
    known.limited = { seconds, headers: limitLifetime(headers, seconds, now) };
  return known.limited.headers;
}

/** Keeps caches further on from sharing a user's reply, or from outliving a signed URL. */
export function withCacheLimits(perUser: boolean, respond: Responder): Responder {
  const restrict = ({ verified, forReply }: Call, reply: Reply): Reply => {
    if (reply.status === 101) return reply;
    let { headers } = reply;
    // Headers that no cache holds are not seen again, so there is nothing to remember.
    if (perUser) headers = forReply.cacheResult ? forOneUser(headers) : markPrivate(headers);
    const expiresAt = verified.signedUrl?.expiresAt;
    if (expiresAt !== undefined) headers = endingBy(headers, expiresAt);
    return headers === reply.headers ? reply : { status: reply.status, headers, body: reply.body };
  };
  return (call) => andThen(respond(call), (reply) => restrict(call, reply));
}

/** Tells caches further on what the reply depends on, as the key tells this one. */
export function withVary({ vary }: Dependence, hasTtl: boolean, respond: Responder): Responder {
  if (!vary) return respond;
  return (call) => {
    const names = vary(call, hasTtl);
    const replyHeaders = call.forReply.headers;
    if (names)
      replyHeaders.vary = replyHeaders.vary ? listOf(names).reduce(addVary, replyHeaders.vary) : names;
    return respond(call);
  };
}
