import { isIP } from 'node:net';
import type { Call, HeaderMap } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { digest } from '../../core/digest.ts';
import { cookiesWithout } from '../../http/cookies.ts';
import { isCredentialHeader } from '../../http/credentials.ts';
import { hopByHop } from '../../http/hop-by-hop.ts';
import { loopMark, loopTrail } from '../../http/loop.ts';
import { hostToForward, schemeToForward } from '../../http/site.ts';
import { dropInvalidTraceContext } from '../../http/trace-context.ts';
import { unbracketed } from '../../http/url-parts.ts';
import type { UpstreamConfig } from '../../upstream/settings.ts';
import type { RequestTemplate } from './settings.ts';

const CONDITIONAL_HEADERS = [
  'if-match',
  'if-none-match',
  'if-modified-since',
  'if-unmodified-since',
  'if-range',
  'range',
];
const CONTENT = ['type', 'length', 'encoding', 'language', 'range', 'disposition', 'digest', 'md5'].map(
  (name) => `content-${name}`,
);
const FOR_THIRD_PARTIES = [
  ...CONTENT,
  ...CONDITIONAL_HEADERS,
  ...['accept', 'accept-language', 'accept-encoding', 'accept-charset', 'last-event-id'],
  ...['key', 'version', 'protocol', 'extensions'].map((name) => `sec-websocket-${name}`),
];
// A caller may not send these headers, since only the gateway says where a request came from. On some
// servers, `X-Original-URL` and `X-Rewrite-URL` would even replace the path.
const PROXY_ONLY_HEADERS =
  /^(?:x[-_]forwarded[-_].*|forwarded|x[-_]real[-_]ip|x-postern-peer|x[-_](?:original|rewrite)[-_]url)$/;
const METHOD_OVERRIDE_HEADERS = /^x[-_](?:http[-_]method(?:[-_]override)?|method[-_]override)$/;

/** Whether a header asks for only part of a reply, or for no reply if it is unchanged. */
export const isConditionalHeader = (name: string): boolean => CONDITIONAL_HEADERS.includes(name);

/** Decides which of a caller's headers an upstream sees. */
export class HeaderForwarder {
  readonly upstream: UpstreamConfig;
  /** The header that carries the user's token, and the text before the token, such as `Bearer `. */
  readonly tokenHeader: string;
  readonly tokenPrefix: string;
  readonly #methods: string[];
  readonly #mark: string;
  readonly #allowed: Set<string>;
  /** Whether the proxy or step has `credentials: false`. */
  readonly #isAnonymous: boolean;
  readonly #signsIn: boolean;

  constructor(route: RouteRules, upstream: UpstreamConfig, request: RequestTemplate) {
    this.#isAnonymous = request.credentials === false;
    this.#signsIn = route.signIn !== undefined;
    const { header, scheme } = upstream.userToken ?? { header: 'authorization', scheme: 'Bearer' };
    this.tokenHeader = header;
    this.tokenPrefix = scheme ? `${scheme} ` : '';
    this.#methods = route.methods;
    this.upstream = upstream;
    this.#mark = loopMark(route.name);
    this.#allowed = new Set([...FOR_THIRD_PARTIES, ...upstream.forwardHeaders]);
  }

  /** Whether the upstream is told anything about the caller. */
  get revealsCaller(): boolean {
    return this.upstream.transparent || this.upstream.forwardHeaders.length > 0 || this.sendsToken;
  }

  get sendsToken(): boolean {
    return this.upstream.credentials === 'user' && !this.#isAnonymous;
  }

  /** Whether the upstream may see a caller's header of this name. */
  offers(name: string): boolean {
    return this.upstream.transparent || this.#allowed.has(name);
  }

  headersFor(call: Call, leavesOut?: (name: string) => boolean): HeaderMap {
    const { transparent } = this.upstream;
    const isHopByHop = hopByHop(call.headers);
    const headers: HeaderMap = transparent ? {} : { 'user-agent': 'postern' };
    for (const name in call.headers) {
      if (!this.offers(name) || isHopByHop(name)) continue;
      if (name === 'host' || name === 'expect') continue;
      if (this.#isAnonymous && holdsCredential(name, call)) continue;
      if (this.#mayPass(name, call) && !leavesOut?.(name)) headers[name] = call.headers[name];
    }
    dropInvalidTraceContext(headers);
    if (transparent) {
      headers['x-forwarded-for'] = forwardedFor(call);
      headers['x-forwarded-host'] = hostToForward(call);
      headers['x-forwarded-proto'] = schemeToForward(call);
    } else if (this.#allowed.has('x-forwarded-for')) {
      headers['x-forwarded-for'] = call.address;
    }
    // The token header is always overwritten, so that a guest's own cannot pass for one that the gateway verified.
    if (this.upstream.credentials === 'user') {
      const token = this.#isAnonymous ? undefined : call.verified.user?.accessToken;
      headers[this.tokenHeader] = token && this.tokenPrefix + token;
    }
    headers['x-request-id'] = call.id;
    headers['cdn-loop'] = loopTrail(call, this.#mark);
    return headers;
  }

  #mayPass(name: string, { proxied, headers }: Call): boolean {
    if (!name.startsWith('x') && name !== 'forwarded') return true;
    if (METHOD_OVERRIDE_HEADERS.test(name))
      return this.#methods.includes(String(headers[name]).toUpperCase());
    return !PROXY_ONLY_HEADERS.test(name) || (proxied && /^x-forwarded-[a-z-]+$/.test(name));
  }

  forwardsCredentials(call: Call): boolean {
    const { transparent, forwardHeaders } = this.upstream;
    // A password or a refresh token is one caller's credential, although it is in no header.
    if (this.#signsIn) return true;
    if (this.#isAnonymous) return false;
    if (this.sendsToken && call.verified.user) return true;
    const names = transparent ? Object.keys(call.headers) : forwardHeaders;
    return names.some((name) => call.headers[name] !== undefined && isCredentialHeader(name));
  }

  /**
   * A cache key part for what the upstream learns about the caller, since it may use that without sending
   * `Vary`.
   */
  variant(call: Call): string {
    const { transparent, forwardHeaders } = this.upstream;
    const credentials = transparent && !this.#isAnonymous ? unverifiedCredentials(call) : '';
    const site = transparent ? siteOf(call) + credentials : '';
    if (forwardHeaders.length === 0) return site;
    const sent = this.headersFor(call);
    return site + digest(JSON.stringify(forwardHeaders.map((name) => sent[name])));
  }

  /** The request headers that `variant` and `forwardsCredentials` depend on, for the reply's `Vary`. */
  vary(call: Call, hasTtl: boolean): string[] {
    const { transparent, forwardHeaders } = this.upstream;
    if (!transparent || !(hasTtl || call.verified.user)) return forwardHeaders;
    const site = call.proxied ? ['x-forwarded-host', 'x-forwarded-proto'] : [];
    if (this.#isAnonymous) return [...forwardHeaders, ...site];
    const credentials = Object.keys(call.headers).filter(isCredentialHeader);
    return [...forwardHeaders, 'authorization', 'cookie', ...credentials, ...site];
  }
}

/** Whether a header holds a credential. The header that the auth guard read always counts, whatever its name. */
function holdsCredential(name: string, { verified }: Call): boolean {
  return isCredentialHeader(name) || name === verified.credential?.header;
}

/**
 * A digest of the credentials that the auth guard did not check. One API key may identify a whole app, whose
 * users each send their own token to the upstream, and they must not share cache entries.
 */
function unverifiedCredentials({ verified, headers }: Call): string {
  const { user, credential } = verified;
  if (!user) return '';
  const others: string[] = [];
  for (const name in headers) {
    if (!isCredentialHeader(name)) continue;
    const verified = credential?.header === name ? credential : undefined;
    const rest = verified?.cookie
      ? cookiesWithout(headers, (cookie) => cookie.replace(/\.\d+$/, '') === verified.cookie)
      : undefined;
    const value = verified ? rest : headers[name];
    if (value !== undefined) others.push(`${name}: ${value}`);
  }
  return others.length > 0 ? digest(others.sort().join('\n')) : '';
}

/**
 * The `X-Forwarded-For` to send. Addresses before the client's are left out, since the client could have
 * forged them.
 */
function forwardedFor({ address, incoming: { peer } }: Call): string {
  const nearest = peer?.replace(/^::ffff:(?=\d+\.)/, '');
  return nearest === undefined || nearest === address ? address : `${address}, ${nearest}`;
}

/**
 * The scheme and host for the cache key, so that a forged Host cannot poison other callers' entries. IP
 * addresses and localhost all count as one site.
 */
function siteOf(call: Call): string {
  const host = hostToForward(call) ?? '';
  const name = unbracketed(host.replace(/:\d+$/, ''));
  return name === 'localhost' || isIP(name) !== 0 ? '' : `${schemeToForward(call)}://${host}`;
}
