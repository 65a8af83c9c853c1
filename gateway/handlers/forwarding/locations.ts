import type { Call, HeaderMap } from '../../core/call.ts';
import { header } from '../../http/headers.ts';
import { decodeQueryText } from '../../routing/url.ts';
import type { UpstreamConfig } from '../../upstream/settings.ts';

// A short value such as `metric` turns up in URLs by chance.
const SHORTEST_SECRET = 8;

export interface Relay {
  call: Call;
  upstream: UpstreamConfig;
  /** The path and query that the upstream was asked for. */
  sent: string;
  hasCatchAll: boolean;
}

/** Points the URLs in a reply's headers at the gateway, and takes out what the gateway injected. */
export function rewriteLocations(headers: HeaderMap, relay: Relay): void {
  for (const name of ['location', 'content-location']) {
    const value = header(headers, name);
    if (value !== undefined) headers[name] = rewrite(value, relay);
  }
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

function rewrite(reference: string, relay: Relay): string {
  const { origin } = relay.upstream;
  const url = URL.parse(reference, origin + relay.sent);
  const [, start = '', search = '', fragment = ''] = /^([^?#]*)(?:\?([^#]*))?(.*)$/s.exec(reference) ?? [];
  const own = url !== null && isOnUpstream(url, origin);
  const kept = search.split('&').filter((pair) => pair !== '' && !isInjected(pair, relay.upstream, own));
  const path = own ? (gatewayPath(url.pathname, relay) ?? url.pathname) : undefined;
  // A path that starts with `//` would be read as another host.
  const isRelative = start !== '' && !/^[/\\]|^[a-z][a-z\d+.-]*:/i.test(start) && relay.hasCatchAll;
  const target = path === undefined || isRelative ? start : path.replace(/^\/+/, '/');
  return `${target}${kept.length > 0 ? '?' : ''}${kept.join('&')}${fragment}`;
}

/** A server behind TLS, or told that it is, names its own host and port under the other scheme. */
export function isOnUpstream(url: URL, origin: string): boolean {
  const own = new URL(origin);
  const portOf = ({ port, protocol }: URL) => port || (protocol === 'https:' ? '443' : '80');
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
  if (path !== upstreamBase && !path.startsWith(`${upstreamBase}/`)) return undefined;
  return (
    call.path.slice(0, call.path.length - call.remainder.length) + path.slice(upstreamBase.length) || '/'
  );
}
