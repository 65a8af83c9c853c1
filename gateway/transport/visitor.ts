import type { HeaderMap, Incoming } from '../core/call.ts';
import type { Visitor, VisitorDetails } from '../public/hosts.ts';
import { peerOf } from './peer.ts';
import { PEER_HEADER, stampedPeer } from './peer-stamp.ts';

/** Who an in-process client's calls come from. */
export interface Caller extends Pick<Incoming, 'peer' | 'isFromApp'>, Pick<VisitorDetails, 'setCookie'> {
  headers: Record<string, string>;
}

/**
 * Headers that are not passed on: they describe the visitor's request for the page, not who the visitor is.
 */
const PAGE_HEADERS =
  /^(accept|accept-encoding|cache-control|pragma|range|connection|keep-alive|te|transfer-encoding|expect|upgrade|idempotency-key|rsc|x-(http-)?method(-override)?|(content|if|next|x-middleware|x-nextjs)-.*|:.*)$/;

const THE_APP: Caller = { headers: {}, peer: undefined, isFromApp: true };

export function callerFor(visitor: Visitor | undefined): Caller {
  if (!visitor) return THE_APP;
  const { headers: given, address, setCookie } = detailsOf(visitor);
  if (isPromise(given))
    throw new TypeError("Await the visitor's headers before you give them to gateway.client.");
  if (address && typeof address !== 'string')
    throw new TypeError('The address for gateway.client must be text, such as req.socket.remoteAddress.');
  const { [PEER_HEADER]: stamp = null, ...headers } = inheritedHeaders(given ?? {});
  return { headers, peer: address ?? stampedPeer(stamp), isFromApp: false, setCookie };
}

function detailsOf(visitor: Visitor): VisitorDetails {
  if (typeof visitor !== 'object') throw notAVisitor();
  if (Symbol.iterator in visitor) return { headers: visitor };
  if (isPromise(visitor)) throw new TypeError('Await the visitor before you give it to gateway.client.');
  // Refuse any other object, which would pass for a guest. With bare `req.headers`, a caller could even set
  // `address`.
  const hasHeaders = 'headers' in visitor && typeof visitor.headers === 'object';
  if (!hasHeaders && !Object.entries(visitor).every(isDetailBesideHeaders)) throw notAVisitor();
  if ('socket' in visitor) return { headers: visitor.headers, address: peerOf(visitor.socket) };
  return visitor;
}

function isDetailBesideHeaders([name, value]: [string, unknown]): boolean {
  return name === 'address' || name === 'setCookie' || value === undefined;
}

/**
 * Whether a value must be awaited. Next 15's `headers()` gives a promise that can also be read at once, so it
 * need not be.
 */
function isPromise(value: object | undefined): boolean {
  return value instanceof Promise && !(Symbol.iterator in value);
}

function notAVisitor(): TypeError {
  return new TypeError(
    "gateway.client takes { headers, address, setCookie }, Headers, a Request or Node's req. For req.headers, write { headers: req.headers }.",
  );
}

function inheritedHeaders(given: Iterable<[string, string]> | HeaderMap): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const [written, value] of Symbol.iterator in given ? given : Object.entries(given)) {
    // HTTP/2 has the host in a pseudo-header.
    const name = written === ':authority' ? 'host' : written.toLowerCase();
    if (value === undefined || PAGE_HEADERS.test(name)) continue;
    const separator = name === 'cookie' ? '; ' : ', ';
    const text = Array.isArray(value) ? value.join(separator) : String(value);
    const isRepeated = name !== 'host' && Object.hasOwn(headers, name);
    headers[name] = isRepeated ? headers[name] + separator + text : text;
  }
  return headers;
}
