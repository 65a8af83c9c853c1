import { finished } from 'node:stream';
import type { Reply, Responder } from '../../core/call.ts';
import { GatewayError } from '../../core/errors.ts';
import { watchBody } from '../../core/watched-body.ts';
import type { Place, Places } from '../../store/types.ts';
import { appliesTo, identity } from '../rate-limit/callers.ts';
import type { ConcurrencyConfig } from './settings.ts';

/** In milliseconds. It is a guess, because the gateway cannot know when a place will come free. */
const RETRY_AFTER = 1000;

/** Gives each request a place until its reply ends, and refuses one for which there is none. */
export function withConcurrency(
  route: string,
  config: ConcurrencyConfig,
  places: Places,
  next: Responder,
): Responder {
  const { limit, by, onStoreFailure } = config;
  const whose = by === 'route' ? '' : ' from one caller';
  const detail = `This route takes ${limit} at a time${whose}. Try again when an earlier request has ended.`;

  return async (call) => {
    if (!appliesTo(call, by)) return next(call);
    const place = await places.take({ group: `${route}:${identity(call, by)}`, limit, onStoreFailure });
    if (!place) throw new GatewayError('rate_limited', detail, { retryAfter: RETRY_AFTER });
    try {
      return await releasingAtEnd(await next(call), place);
    } catch (error) {
      await place.release();
      throw error;
    }
  };
}

async function releasingAtEnd(reply: Reply, place: Place): Promise<Reply> {
  const { status, body } = reply;
  if (Buffer.isBuffer(body)) await place.release();
  // A WebSocket's body is the upstream's socket, which the tunnel needs as it is.
  else if (status === 101) finished(body, () => place.release());
  else return watchBody(reply, body, { onEnd: () => place.release() });
  return reply;
}
