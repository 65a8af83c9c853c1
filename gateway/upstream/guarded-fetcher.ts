import { lookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { discard } from '../core/body.ts';
import { GatewayError, invalidFields } from '../core/errors.ts';
import { parseRanges, type Range } from '../core/ranges.ts';
import { DECODABLE, decodeUnlessAccepted } from '../http/encoding.ts';
import { header } from '../http/headers.ts';
import { resolveLocation, unbracketed } from '../http/url-parts.ts';
import { mayDial } from './address-guard.ts';
import { isAllowed } from './allowlist.ts';
import { Connections } from './connections.ts';
import { CookieJar } from './cookie-jar.ts';
import type { Destinations } from './destinations.ts';
import { sendTo } from './dial.ts';
import type { EgressConfig } from './egress-settings.ts';
import type { Sender } from './transport.ts';
import type { FetchedReply, FetchOptions } from './types.ts';

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const DEFAULT_HEADERS = {
  'user-agent': 'Mozilla/5.0 (compatible; Postern)',
  accept: '*/*',
  'accept-encoding': DECODABLE,
};

export type Fetcher = ReturnType<typeof guardedFetcher>;

/**
 * Makes a client for URLs that callers supply. Every hop passes the allowlist and the address guard. It needs
 * no closing, since idle connections end after a few seconds.
 */
export function guardedFetcher(
  { allow, allowPrivate }: Destinations,
  maxRedirects: number,
  egress?: EgressConfig,
  standIn?: Sender,
) {
  const exceptions = parseRanges(allowPrivate);
  const lookup = guardedLookup(exceptions);
  const connections = standIn ?? new Connections({ keepAlive: 4000, lookup, lookupGuards: true, egress });

  /** Parses a caller's URL, or throws `invalid_request` or `destination_forbidden`. Sends nothing. */
  function check(text: string): URL {
    const url = URL.parse(text);
    const fault = url ? faultIn(url) : 'must be an absolute URL';
    if (!url || fault) throw invalidFields([{ in: 'query', field: 'url', message: fault ?? '' }]);
    authorise(url, false);
    return url;
  }

  /**
   * GETs a URL and follows redirects. Throws `destination_forbidden`, `upstream_failed` or the deadline's
   * reason.
   */
  async function get(first: URL, options: FetchOptions): Promise<FetchedReply> {
    const { cookies = new CookieJar() } = options;
    let url = first;
    for (let redirects = 0; redirects <= maxRedirects; redirects++) {
      authorise(url, options.anyHost ?? false);
      const headers = { ...DEFAULT_HEADERS, ...options.headers, ...cookies.headersFor(url) };
      const reply = await sendTo(connections, 'The site', { method: 'GET', url, headers }, options.deadline);
      cookies.keep(url, reply.headers['set-cookie']);
      const location = REDIRECTS.has(reply.status) ? header(reply.headers, 'location') : undefined;
      if (location === undefined) return { ...decodeUnlessAccepted(reply), url };
      discard(reply.body);
      const next = resolveLocation(location, url.href);
      if (!next) throw new GatewayError('upstream_failed', 'The site redirected to a malformed URL.');
      url = next;
    }
    throw new GatewayError('upstream_failed', `The site redirected more than ${maxRedirects} times.`);
  }

  function authorise(url: URL, anyHost: boolean): void {
    const fault = faultIn(url);
    if (fault) throw new GatewayError('destination_forbidden', `A URL to fetch ${fault}.`);
    if (!anyHost && !isAllowed(url, allow)) {
      throw new GatewayError(
        'destination_forbidden',
        "The URL, or a redirect from it, is not on this route's allow list.",
      );
    }
    // An IP address in the URL is dialled without a lookup, so it must be checked here.
    const literal = unbracketed(url.hostname);
    if (isIP(literal) !== 0 && !mayDial(literal, exceptions)) throw notPublic();
  }

  return { check, get };
}

function faultIn(url: URL): string | undefined {
  if (url.protocol !== 'http:' && url.protocol !== 'https:') return 'must use http or https';
  return url.username || url.password ? 'must not contain a user name or password' : undefined;
}

/**
 * A DNS lookup that returns only allowed addresses. The socket dials exactly these, which defeats DNS
 * rebinding.
 */
function guardedLookup(exceptions: readonly Range[]): LookupFunction {
  return (hostname, options, done) => {
    lookup(hostname, { ...options, all: true }, (error, found) => {
      const allowed = error ? [] : found.filter(({ address }) => mayDial(address, exceptions));
      if (!allowed[0]) done(error ?? notPublic(), []);
      else if (options.all) done(null, allowed);
      else done(null, allowed[0].address, allowed[0].family);
    });
  };
}

function notPublic(): GatewayError {
  return new GatewayError(
    'destination_forbidden',
    'The URL, or a redirect from it, leads to an address that is not public.',
  );
}
