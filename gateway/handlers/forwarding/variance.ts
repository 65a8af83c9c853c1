import type { CacheVariance, Call } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { HeaderForwarder } from './request-headers.ts';

const SENT_TO_THIRD_PARTIES = ['accept', 'accept-charset', 'accept-language'];
/**
 * Headers that choose a reply's content, such as PostgREST's `Accept-Profile` and `Prefer`, or an API
 * version. Client hints (`Sec-…`) and `Accept-Encoding` are left out.
 */
const NEGOTIATION_HEADER = /^(?!sec-|accept-encoding$)(accept-.+|prefer|range-unit|(.+-)?version)$/;

/** Works out the cache variance of a reply that is built from these upstreams' replies. */
export function varianceFrom(route: RouteConfig, forwarders: HeaderForwarder[]): CacheVariance {
  const revealing = forwarders.filter((forwarder) => forwarder.revealsCaller);
  const contentHeaders = contentHeadersFor(route, forwarders);
  if (revealing.length === 0) return { variant: () => '', contentHeaders };
  return {
    // The token is left out of the cache key. The user is already in it, and stays the same after a refresh.
    negotiates: tokenHeadersOf(revealing),
    variant: (call) => revealing.map((forwarder) => forwarder.variant(call)).join(''),
    vary: (call, hasTtl) =>
      [...new Set(revealing.flatMap((forwarder) => forwarder.vary(call, hasTtl)))].join(', '),
    forwardsCredentials: (call) => revealing.some((forwarder) => forwarder.forwardsCredentials(call)),
    sent: (call) => Object.assign({}, ...revealing.map((forwarder) => forwarder.headersFor(call))),
    contentHeaders,
  };
}

/**
 * The headers that carry the user's token to all of these upstreams. A caller's own value never gets through
 * in them.
 */
function tokenHeadersOf(forwarders: HeaderForwarder[]): string[] {
  const isTokenHeader = (name: string) =>
    forwarders.every(({ sendsToken, tokenHeader }) => sendsToken && tokenHeader === name);
  return [...new Set(forwarders.map(({ tokenHeader }) => tokenHeader))].filter(isTokenHeader);
}

function contentHeadersFor(route: RouteConfig, forwarders: HeaderForwarder[]): (call: Call) => string[] {
  const isComposed = route.handler.kind === 'compose';
  const isForwardedButNotInKey = (name: string) =>
    forwarders.some(({ upstream }) => {
      // A header in `forwardHeaders` is already in the cache key. A header in `headers` replaces the caller's
      // value.
      if (upstream.forwardHeaders.includes(name) || Object.hasOwn(upstream.headers, name)) return false;
      // A step sends its own `Accept`, and passes `Accept-Language` only to a transparent upstream.
      if (isComposed && name === 'accept') return false;
      if (isComposed && name === 'accept-language') return upstream.transparent;
      return upstream.transparent || SENT_TO_THIRD_PARTIES.includes(name);
    });

  const usual = SENT_TO_THIRD_PARTIES.filter(isForwardedButNotInKey);
  if (!forwarders.some(({ upstream }) => upstream.transparent)) return () => usual;
  return ({ headers }) => {
    const others = Object.keys(headers).filter(
      (name) =>
        !SENT_TO_THIRD_PARTIES.includes(name) &&
        NEGOTIATION_HEADER.test(name) &&
        isForwardedButNotInKey(name),
    );
    return others.length === 0 ? usual : [...usual, ...others.sort()];
  };
}
