import type { Dependence } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { HeaderForwarder } from './request-headers.ts';

/** What a reply that is made from these upstreams' answers depends on. */
export function dependenceOn(
  route: RouteConfig,
  forwarders: HeaderForwarder[],
  rewritesJson: boolean,
): Dependence {
  const informed = forwarders.filter((forwarder) => forwarder.showsCaller);
  const mixedUsers = route.auth !== undefined && informed.some((forwarder) => forwarder.upstream.transparent);
  // Revision 1 also rounded long numbers, and overlooked a third party's `private` in a composition.
  const distrustsOlderEntries = mixedUsers || rewritesJson;
  if (informed.length === 0) return { variant: () => '', distrustsOlderEntries };
  return {
    // The user is in the key already, and stays the same when their token is refreshed.
    negotiates: informed.every((forwarder) => forwarder.sendsToken) ? ['authorization'] : [],
    variant: (call) => informed.map((forwarder) => forwarder.variant(call)).join(''),
    vary: (call, hasTtl) =>
      [...new Set(informed.flatMap((forwarder) => forwarder.vary(call, hasTtl)))].join(', '),
    forwardsCredentials: (call) => informed.some((forwarder) => forwarder.forwardsCredentials(call)),
    sent: (call) => Object.assign({}, ...informed.map((forwarder) => forwarder.headersFor(call))),
    distrustsOlderEntries,
  };
}
