import { lookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import type { Dispatcher } from 'undici';
import { discard } from '../core/body.ts';
import { GatewayError, invalidFields } from '../core/errors.ts';
import { parseRanges, type Range } from '../core/ranges.ts';
import { DECODABLE, decodeUnlessAccepted } from '../http/encoding.ts';
import { header } from '../http/headers.ts';
import { unbracketed } from '../http/url-parts.ts';
import { mayDial } from './address-guard.ts';
import { isAllowed } from './allowlist.ts';
import { CookieJar } from './cookie-jar.ts';
import type { Destinations } from './destinations.ts';
import { createDispatcher, sendTo } from './dial.ts';
import type { EgressConfig } from './egress-settings.ts';
import type { Fetched, Fetcher, FetchOptions } from './types.ts';

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const DEFAULT_HEADERS = {
  'user-agent': 'Mozilla/5.0 (compatible; Postern)',
  accept: '*/*',
  'accept-encoding': DECODABLE,
};

/** It has nothing to close: a connection ends after a few idle seconds, and its pool with it. */
export class GuardedFetcher implements Fetcher {
  readonly #allow: readonly string[];
  readonly #exceptions: Range[];
  readonly #maxRedirects: number;
  readonly #dispatcher: Dispatcher;

  constructor({ allow, allowPrivate }: Destinations, maxRedirects: number, egress?: EgressConfig) {
    this.#allow = allow;
    this.#exceptions = parseRanges(allowPrivate);
    this.#maxRedirects = maxRedirects;
    this.#dispatcher = createDispatcher(undefined, {
      keepAlive: 4000,
      lookup: guardedLookup(this.#exceptions),
      lookupGuards: true,
      egress,
    });
  }

  check(text: string): URL {
    const url = URL.parse(text);
    const fault = url ? faultIn(url) : 'must be an absolute URL';
    if (!url || fault) throw invalidFields([{ in: 'query', field: 'url', message: fault ?? '' }]);
    this.#authorise(url, false);
    return url;
  }

  async get(first: URL, options: FetchOptions): Promise<Fetched> {
    const { cookies = new CookieJar() } = options;
    let url = first;
    for (let redirects = 0; redirects <= this.#maxRedirects; redirects++) {
      this.#authorise(url, options.anyHost ?? false);
      const request = {
        method: 'GET',
        url,
        headers: { ...DEFAULT_HEADERS, ...options.headers, ...cookies.headersFor(url) },
      };
      const reply = await sendTo(this.#dispatcher, 'The site', request, options.deadline);
      cookies.keep(url, reply.headers['set-cookie']);
      const location = REDIRECTS.has(reply.status) ? header(reply.headers, 'location') : undefined;
      if (location === undefined) return { ...decodeUnlessAccepted(reply), url };
      discard(reply.body);
      // Header bytes arrive as Latin-1, and browsers read a Location as UTF-8.
      const next = URL.parse(Buffer.from(location, 'latin1').toString(), url.href);
      if (!next) throw new GatewayError('upstream_failed', 'The site redirected to a malformed URL.');
      url = next;
    }
    throw new GatewayError('upstream_failed', `The site redirected more than ${this.#maxRedirects} times.`);
  }

  #authorise(url: URL, anyHost: boolean): void {
    const fault = faultIn(url);
    if (fault) throw new GatewayError('destination_forbidden', `A URL to fetch ${fault}.`);
    if (!anyHost && !isAllowed(url, this.#allow)) {
      throw new GatewayError(
        'destination_forbidden',
        "The URL, or a redirect from it, is not on this route's allow list.",
      );
    }
    // An address literal is dialled without a lookup, so it is judged here.
    const literal = unbracketed(url.hostname);
    if (isIP(literal) !== 0 && !mayDial(literal, this.#exceptions)) throw notPublic();
  }
}

function faultIn(url: URL): string | undefined {
  if (url.protocol !== 'http:' && url.protocol !== 'https:') return 'must use http or https';
  return url.username || url.password ? 'must not contain a user name or password' : undefined;
}

/** The socket dials only what this returns, so a name cannot resolve one way when checked and another when used. */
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
