import type { CacheVariance, Call } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { HeaderForwarder } from './request-headers.ts';

const SENT_TO_THIRD_PARTIES = ['accept', 'accept-charset', 'accept-language'];
/** `Accept-Profile` and `Prefer` as PostgREST reads them, and an API's version. Client hints are no choice. */
const ASKS_FOR_CONTENT = /^(?!sec-|accept-encoding$)(accept-.+|prefer|range-unit|(.+-)?version)$/;

/** What a reply that is made from these upstreams' answers depends on. */
export function varianceFrom(route: RouteConfig, forwarders: HeaderForwarder[]): CacheVariance {
  const informed = forwarders.filter((forwarder) => forwarder.revealsCaller);
  const contentHeaders = contentHeadersFor(route, forwarders);
  if (informed.length === 0) return { variant: () => '', contentHeaders };
  return {
    // The user is in the key already, and stays the same when their token is refreshed.
    negotiates: tokenHeadersOf(informed),
    variant: (call) => informed.map((forwarder) => forwarder.variant(call)).join(''),
    vary: (call, hasTtl) =>
      [...new Set(informed.flatMap((forwarder) => forwarder.vary(call, hasTtl)))].join(', '),
    forwardsCredentials: (call) => informed.some((forwarder) => forwarder.forwardsCredentials(call)),
    sent: (call) => Object.assign({}, ...informed.map((forwarder) => forwarder.headersFor(call))),
    contentHeaders,
  };
}

/** The headers in which every one of these upstreams gets the user's token, and so nothing of the caller's own. */
function tokenHeadersOf(forwarders: HeaderForwarder[]): string[] {
  const isTokenHeader = (name: string) =>
    forwarders.every(({ sendsToken, tokenHeader }) => sendsToken && tokenHeader === name);
  return [...new Set(forwarders.map(({ tokenHeader }) => tokenHeader))].filter(isTokenHeader);
}

function contentHeadersFor(route: RouteConfig, forwarders: HeaderForwarder[]): (call: Call) => string[] {
  const isComposed = route.handler.kind === 'compose';
  const reachesUnkeyed = (name: string) =>
    forwarders.some(({ upstream }) => {
      // The first is in the key already, and the second replaces the caller's.
      if (upstream.forwardHeaders.includes(name) || Object.hasOwn(upstream.headers, name)) return false;
      // A step sends an `Accept` of its own, and hides the caller's language from a third party.
      if (isComposed && name === 'accept') return false;
      if (isComposed && name === 'accept-language') return upstream.transparent;
      return upstream.transparent || SENT_TO_THIRD_PARTIES.includes(name);
    });

  const usual = SENT_TO_THIRD_PARTIES.filter(reachesUnkeyed);
  if (!forwarders.some(({ upstream }) => upstream.transparent)) return () => usual;
  return ({ headers }) => {
    const others = Object.keys(headers).filter(
      (name) => !SENT_TO_THIRD_PARTIES.includes(name) && ASKS_FOR_CONTENT.test(name) && reachesUnkeyed(name),
    );
    return others.length === 0 ? usual : [...usual, ...others.sort()];
  };
}
