import type { Call, HeaderMap } from '../../core/call.ts';
import { header } from '../../http/headers.ts';
import { publicHost } from '../../http/site.ts';
import { isWithin, portOf } from '../../http/url-parts.ts';
import { decodeQueryText } from '../../routing/url.ts';
import type { UpstreamConfig } from '../../upstream/settings.ts';

// Shorter values, such as `metric`, are not treated as secrets, since they turn up in URLs by chance.
const MIN_SECRET_LENGTH = 8;
const CREATED = 201;

/** What is needed to translate the URLs in one upstream reply. */
export interface RewriteContext {
  call: Call;
  upstream: UpstreamConfig;
  /** The path and query that the upstream was asked for. */
  sent: string;
  hasCatchAll?: boolean;
  /** The status of the upstream's reply. */
  status?: number;
}

/** Points the URLs in a reply's headers at the gateway, and takes out what the gateway injected. */
export function rewriteLocations(headers: HeaderMap, context: RewriteContext): void {
  const urlHeader = headers.location ?? headers['content-location'] ?? headers.refresh ?? headers.link;
  if (urlHeader === undefined && !headers['set-cookie']) return;
  for (const name of ['location', 'content-location']) {
    const value = header(headers, name);
    if (value !== undefined) headers[name] = rewrite(value, context);
  }
  if (headers['set-cookie'])
    headers['set-cookie'] = [headers['set-cookie']].flat().map((cookie) => rewriteCookie(cookie, context));
  const refresh = header(headers, 'refresh');
  if (refresh !== undefined)
    headers.refresh = refresh.replace(
      /(url\s*=\s*['"]?)([^'"]+)/i,
      (_, start: string, url: string) => start + rewrite(url, context),
    );
  const link = header(headers, 'link');
  if (link !== undefined)
    headers.link = link.replace(/<([^<>]*)>/g, (_, url: string) => `<${rewrite(url, context)}>`);
}

/**
 * Rewrites a cookie's Domain and Path. A browser would refuse the upstream's domain, and never request its
 * path.
 */
export function rewriteCookie(cookie: string, context: RewriteContext): string {
  const { call, upstream } = context;
  const covers = (domain: string, host: string | undefined) =>
    `.${URL.parse(`http://${host}`)?.hostname}`.endsWith(`.${domain}`);
  return cookie
    .replace(/;\s*domain\s*=\s*\.?([^;\s]*)\s*/gi, (whole, written: string) => {
      const domain = written.toLowerCase();
      const belongsToUpstream = originsOf(upstream).some((origin) => covers(domain, new URL(origin).host));
      return belongsToUpstream && !covers(domain, publicHost(call)) ? '' : whole;
    })
    .replace(/(;\s*path\s*=\s*)(\/[^;\s]*)/gi, (whole, name: string, path: string) => {
      const base = path.replace(/\/$/, '');
      if (isWithin(call.path, base)) return whole;
      const mapped = context.hasCatchAll ? gatewayPath(base, context) : undefined;
      // It is not known which other routes serve that part of the upstream, so such a cookie gets the path `/`.
      const belongsToUpstream = upstream.basePath
        ? isWithin(path, upstream.basePath)
        : isWithin(context.sent.split('?')[0] ?? '', base);
      const unmapped = belongsToUpstream ? '/' : path;
      return name + (mapped ?? unmapped).replaceAll(';', '%3B');
    });
}

function rewrite(reference: string, context: RewriteContext): string {
  const { origin } = context.upstream;
  const url = URL.parse(reference, origin + context.sent);
  const [, start = '', search = '', fragment = ''] = /^([^?#]*)(?:\?([^#]*))?(.*)$/s.exec(reference) ?? [];
  const own =
    url !== null && (isOnUpstream(url, context.upstream) || isUpstreamPathOnPublicHost(url, context));
  const kept = search.split('&').filter((pair) => pair !== '' && !isInjected(pair, context.upstream, own));
  const path = own ? (gatewayPath(url.pathname, context) ?? url.pathname) : undefined;
  const isRelative = start !== '' && !/^[/\\]|^[a-z][a-z\d+.-]*:/i.test(start);
  // Below a catch-all, a relative reference already resolves to the right path on the gateway.
  const keepsStart = path === undefined || (isRelative && context.hasCatchAll);
  // Leading slashes become one, since a path that starts with `//` would be read as another host.
  const rewritten = keepsStart ? start : path.replace(/^\/+/, '/');
  const query = kept.length > 0 ? `?${kept.join('&')}` : '';
  return rewritten + query + fragment;
}

/**
 * Whether a URL joins the public host with an upstream path. A transparent upstream builds such URLs from
 * `X-Forwarded-Host`, without the route's prefix. The app's own pages are on that host too, so only a path
 * that clearly belongs to the upstream counts.
 */
function isUpstreamPathOnPublicHost(url: URL, context: RewriteContext): boolean {
  const { call, upstream } = context;
  if (!upstream.transparent || !/^https?:$/.test(url.protocol)) return false;
  if (url.host !== URL.parse(`${url.protocol}//${publicHost(call)}`)?.host) return false;
  const [sentPath = ''] = context.sent.split('?', 1);
  if (!context.hasCatchAll) return url.pathname === sentPath;

  const { gatewayBase, upstreamBase } = basesOf(context);
  if (!isWithin(url.pathname, upstreamBase)) return false;
  // An upstream base such as `/api`, or an empty one, may contain the gateway's paths too, and then proves nothing.
  const isBaseDistinct = !isWithin(gatewayBase, upstreamBase);
  if (isBaseDistinct) return !isWithin(url.pathname, gatewayBase) || isWithin(upstreamBase, gatewayBase);
  if (isWithin(url.pathname, gatewayBase)) return false;
  const firstSegment = (path: string) => path.slice(upstreamBase.length).split('/')[1] ?? '';
  return context.status === CREATED || firstSegment(url.pathname) === firstSegment(sentPath);
}

/** Whether a URL points at the upstream. Either scheme counts, since a server behind a TLS proxy writes https. */
export function isOnUpstream(url: URL, upstream: UpstreamConfig): boolean {
  return originsOf(upstream).some((origin) => isAt(url, origin));
}

/** The origin of each target, and the same origins under the upstream's `host` name if it has one. */
function originsOf({ origin, origins = [origin], host }: UpstreamConfig): string[] {
  if (!host) return origins;
  const named = origins.flatMap((each) => {
    const { protocol, port } = new URL(each);
    return [`${protocol}//${host}`, `${protocol}//${host.split(':')[0]}:${port}`];
  });
  return [...origins, ...named];
}

function isAt(url: URL, origin: string): boolean {
  const own = new URL(origin);
  const samePort = url.port === own.port || portOf(url) === portOf(own);
  return (
    /^https?:$/.test(url.protocol) &&
    url.hostname.replace(/\.$/, '') === own.hostname.replace(/\.$/, '') &&
    samePort
  );
}

/** Whether a `name=value` pair of a query holds something that the gateway added, such as an API key. */
function isInjected(pair: string, { query, headers }: UpstreamConfig, ownOrigin: boolean): boolean {
  const text = decodeQueryText(pair);
  // The pair is decoded twice, to find a secret in a nested URL such as that of `?next=`.
  const spellings = [pair, text, decodeQueryText(text)];
  const containsSecret = (value: string) =>
    value.length >= MIN_SECRET_LENGTH && spellings.some((s) => s.includes(value));
  const isInjectedParameter = ([name, value]: [string, string]) => {
    if (text === `${name}=${value}`) return true;
    if (ownOrigin && text.startsWith(`${name}=`)) return true;
    return containsSecret(value);
  };
  const withoutScheme = (value: string) => value.replace(/^(?:Bearer|Basic|Token) /i, '');
  return (
    Object.entries(query).some(isInjectedParameter) ||
    Object.values(headers).map(withoutScheme).some(containsSecret)
  );
}

/** The path at which this route serves an upstream path, if it does. */
function gatewayPath(path: string, context: RewriteContext): string | undefined {
  const [sentPath = ''] = context.sent.split('?', 1);
  if (path === sentPath) return context.call.path;
  if (!context.hasCatchAll) return undefined;
  const { gatewayBase, upstreamBase } = basesOf(context);
  if (!isWithin(path, upstreamBase)) return undefined;
  return gatewayBase + path.slice(upstreamBase.length) || '/';
}

/** The prefixes before the catch-all's part, in the caller's path and in the path that was sent upstream. */
function basesOf({ call, sent }: RewriteContext): { gatewayBase: string; upstreamBase: string } {
  const [sentPath = ''] = sent.split('?', 1);
  // A `path` template encodes the remainder afresh, so it is measured in segments, not in bytes.
  const depth = call.remainder.split('/').length - 1;
  const upstreamBase = depth ? sentPath.split('/').slice(0, -depth).join('/') : sentPath;
  return {
    gatewayBase: call.path.slice(0, call.path.length - call.remainder.length),
    upstreamBase: upstreamBase.replace(/\/$/, ''),
  };
}
