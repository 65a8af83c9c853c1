import type { Call, HeaderMap } from '../../core/call.ts';
import { header } from '../../http/headers.ts';
import { publicHost } from '../../http/site.ts';
import { isWithin, portOf } from '../../http/url-parts.ts';
import { decodeQueryText } from '../../routing/url.ts';
import type { UpstreamConfig } from '../../upstream/settings.ts';

// A short value such as `metric` turns up in URLs by chance.
const SHORTEST_SECRET = 8;
const CREATED = 201;

export interface Relay {
  call: Call;
  upstream: UpstreamConfig;
  /** The path and query that the upstream was asked for. */
  sent: string;
  hasCatchAll?: boolean;
  /** The status of the upstream's reply. */
  status?: number;
}

/** Points the URLs in a reply's headers at the gateway, and takes out what the gateway injected. */
export function rewriteLocations(headers: HeaderMap, relay: Relay): void {
  const namesPlace = headers.location ?? headers['content-location'] ?? headers.refresh ?? headers.link;
  if (namesPlace === undefined && !headers['set-cookie']) return;
  for (const name of ['location', 'content-location']) {
    const value = header(headers, name);
    if (value !== undefined) headers[name] = rewrite(value, relay);
  }
  if (headers['set-cookie'])
    headers['set-cookie'] = [headers['set-cookie']].flat().map((cookie) => rewriteCookie(cookie, relay));
  const refresh = header(headers, 'refresh');
  if (refresh !== undefined)
    headers.refresh = refresh.replace(
      /(url\s*=\s*['"]?)([^'"]+)/i,
      (_, start: string, url: string) => start + rewrite(url, relay),
    );
  const link = header(headers, 'link');
  if (link !== undefined)
    headers.link = link.replace(/<([^<>]*)>/g, (_, url: string) => `<${rewrite(url, relay)}>`);
}

/** A browser would refuse a cookie for the upstream's host, and never send back one for the upstream's path. */
export function rewriteCookie(cookie: string, relay: Relay): string {
  const { call, upstream } = relay;
  const covers = (domain: string, host: string | undefined) =>
    `.${URL.parse(`http://${host}`)?.hostname}`.endsWith(`.${domain}`);
  return cookie
    .replace(/;\s*domain\s*=\s*\.?([^;\s]*)\s*/gi, (whole, written: string) => {
      const domain = written.toLowerCase();
      const isUpstreams = originsOf(upstream).some((origin) => covers(domain, new URL(origin).host));
      return isUpstreams && !covers(domain, publicHost(call)) ? '' : whole;
    })
    .replace(/(;\s*path\s*=\s*)(\/[^;\s]*)/gi, (whole, name: string, path: string) => {
      const base = path.replace(/\/$/, '');
      if (isWithin(call.path, base)) return whole;
      const mapped = relay.hasCatchAll ? gatewayPath(base, relay) : undefined;
      // Which other routes serve that part of the upstream is not known here.
      const isUpstreams = upstream.basePath
        ? isWithin(path, upstream.basePath)
        : isWithin(relay.sent.split('?')[0] ?? '', base);
      return name + (mapped ?? (isUpstreams ? '/' : path)).replaceAll(';', '%3B');
    });
}

function rewrite(reference: string, relay: Relay): string {
  const { origin } = relay.upstream;
  const url = URL.parse(reference, origin + relay.sent);
  const [, start = '', search = '', fragment = ''] = /^([^?#]*)(?:\?([^#]*))?(.*)$/s.exec(reference) ?? [];
  const own = url !== null && (isOnUpstream(url, relay.upstream) || isUpstreamPathOnPublicHost(url, relay));
  const kept = search.split('&').filter((pair) => pair !== '' && !isInjected(pair, relay.upstream, own));
  const path = own ? (gatewayPath(url.pathname, relay) ?? url.pathname) : undefined;
  // A path that starts with `//` would be read as another host.
  const isRelative = start !== '' && !/^[/\\]|^[a-z][a-z\d+.-]*:/i.test(start) && relay.hasCatchAll;
  const target = path === undefined || isRelative ? start : path.replace(/^\/+/, '/');
  return `${target}${kept.length > 0 ? '?' : ''}${kept.join('&')}${fragment}`;
}

/**
 * A transparent upstream may build a URL from `X-Forwarded-Host` and its own path, which lacks the route's prefix.
 * The app's pages are on that host too, so only a path that is plainly the upstream's counts.
 */
function isUpstreamPathOnPublicHost(url: URL, relay: Relay): boolean {
  const { call, upstream } = relay;
  if (!upstream.transparent || !/^https?:$/.test(url.protocol)) return false;
  if (url.host !== URL.parse(`${url.protocol}//${publicHost(call)}`)?.host) return false;
  const [sentPath = ''] = relay.sent.split('?', 1);
  if (!relay.hasCatchAll) return url.pathname === sentPath;

  const { gatewayBase, upstreamBase } = basesOf(relay);
  if (!isWithin(url.pathname, upstreamBase)) return false;
  // A base such as `` or `/api` holds the gateway's own paths too, so by itself it says nothing.
  const isBaseTelling = !isWithin(gatewayBase, upstreamBase);
  if (isBaseTelling) return !isWithin(url.pathname, gatewayBase) || isWithin(upstreamBase, gatewayBase);
  if (isWithin(url.pathname, gatewayBase)) return false;
  const firstSegment = (path: string) => path.slice(upstreamBase.length).split('/')[1] ?? '';
  return relay.status === CREATED || firstSegment(url.pathname) === firstSegment(sentPath);
}

/** A server behind TLS, or told that it is, names its own host and port under the other scheme. */
export function isOnUpstream(url: URL, upstream: UpstreamConfig): boolean {
  return originsOf(upstream).some((origin) => isAt(url, origin));
}

/** Each target, by its own name and by the one that it is called by. */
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

function isInjected(pair: string, { query, headers }: UpstreamConfig, ownOrigin: boolean): boolean {
  const text = decodeQueryText(pair);
  // Decoded again for a URL within the URL, as in `?next=`.
  const spellings = [pair, text, decodeQueryText(text)];
  const isShown = (value: string) =>
    value.length >= SHORTEST_SECRET && spellings.some((s) => s.includes(value));
  return (
    Object.entries(query).some(
      ([name, value]) =>
        text === `${name}=${value}` || (ownOrigin && text.startsWith(`${name}=`)) || isShown(value),
    ) || Object.values(headers).some((value) => isShown(value.replace(/^(?:Bearer|Basic|Token) /i, '')))
  );
}

/** The path at which this route serves an upstream path, if it does. */
function gatewayPath(path: string, relay: Relay): string | undefined {
  const [sentPath = ''] = relay.sent.split('?', 1);
  if (path === sentPath) return relay.call.path;
  if (!relay.hasCatchAll) return undefined;
  const { gatewayBase, upstreamBase } = basesOf(relay);
  if (!isWithin(path, upstreamBase)) return undefined;
  return gatewayBase + path.slice(upstreamBase.length) || '/';
}

/** What stands before the catch-all's part, in the caller's path and in the one that the upstream was sent. */
function basesOf({ call, sent }: Relay): { gatewayBase: string; upstreamBase: string } {
  const [sentPath = ''] = sent.split('?', 1);
  // A `path` template encodes the remainder afresh, so it is measured in segments, not in bytes.
  const depth = call.remainder.split('/').length - 1;
  const upstreamBase = depth ? sentPath.split('/').slice(0, -depth).join('/') : sentPath;
  return {
    gatewayBase: call.path.slice(0, call.path.length - call.remainder.length),
    upstreamBase: upstreamBase.replace(/\/$/, ''),
  };
}
