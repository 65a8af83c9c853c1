import type { Handler } from '../../core/call.ts';
import type { HeaderForwarder } from './request-headers.ts';

/** What a reply that is made from these upstreams' answers depends on, as the cache asks it of a handler. */
export function dependenceOn(
  forwarders: HeaderForwarder[],
): Pick<Handler, 'variant' | 'forwardsCredentials'> {
  return {
    variant: (call) => forwarders.map((forwarder) => forwarder.variant(call)).join(''),
    forwardsCredentials: (call) => forwarders.some((forwarder) => forwarder.forwardsCredentials(call)),
  };
}
