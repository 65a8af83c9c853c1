import type { Call, HeaderMap } from '../../core/call.ts';
import { header } from '../../http/headers.ts';
import { publicHost } from '../../http/site.ts';
import { isWithin, portOf } from '../../http/url-parts.ts';
import { decodeQueryText } from '../../routing/url.ts';
import type { UpstreamConfig } from '../../upstream/settings.ts';

// A short value such as `metric` turns up in URLs by chance.
const SHORTEST_SECRET = 8;

export interface Relay {
  call: Call;
  upstream: UpstreamConfig;
  /** The path and query that the upstream was asked for. */
  sent: string;
  hasCatchAll?: boolean;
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
  const own = url !== null && isOnUpstream(url, relay.upstream);
  const kept = search.split('&').filter((pair) => pair !== '' && !isInjected(pair, relay.upstream, own));
  const path = own ? (gatewayPath(url.pathname, relay) ?? url.pathname) : undefined;
  // A path that starts with `//` would be read as another host.
  const isRelative = start !== '' && !/^[/\\]|^[a-z][a-z\d+.-]*:/i.test(start) && relay.hasCatchAll;
  const target = path === undefined || isRelative ? start : path.replace(/^\/+/, '/');
  return `${target}${kept.length > 0 ? '?' : ''}${kept.join('&')}${fragment}`;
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
function gatewayPath(path: string, { call, sent, hasCatchAll }: Relay): string | undefined {
  const [sentPath = ''] = sent.split('?', 1);
  if (path === sentPath) return call.path;
  if (!hasCatchAll) return undefined;
  // A `path` template encodes the remainder afresh, so it is measured in segments, not in bytes.
  const depth = call.remainder.split('/').length - 1;
  const upstreamBase = (depth ? sentPath.split('/').slice(0, -depth).join('/') : sentPath).replace(/\/$/, '');
  if (!isWithin(path, upstreamBase)) return undefined;
  return (
    call.path.slice(0, call.path.length - call.remainder.length) + path.slice(upstreamBase.length) || '/'
  );
}
