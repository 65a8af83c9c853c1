import type { HeaderMap, Incoming } from '../core/call.ts';
import type { Visitor, VisitorDetails } from '../public/hosts.ts';
import { peerOf } from './peer.ts';
import { PEER_HEADER, stampedPeer } from './peer-stamp.ts';

/** Who an in-process client's calls come from. */
export interface Sender extends Pick<Incoming, 'peer' | 'isFromApp'>, Pick<VisitorDetails, 'setCookie'> {
  headers: Record<string, string>;
}

/** These headers are about the page that the visitor asked for, and say nothing of who is asking. */
const OF_THE_PAGE =
  /^(accept|accept-encoding|cache-control|pragma|range|connection|keep-alive|te|transfer-encoding|expect|upgrade|idempotency-key|rsc|(content|if|next|x-middleware|x-nextjs)-.*|:.*)$/;

const THE_APP: Sender = { headers: {}, peer: undefined, isFromApp: true };

export function senderFor(visitor: Visitor | undefined): Sender {
  if (!visitor) return THE_APP;
  const { headers: given = {}, address, setCookie } = detailsOf(visitor);
  const { [PEER_HEADER]: stamp = null, ...headers } = inheritedHeaders(given);
  return { headers, peer: address ?? stampedPeer(stamp), isFromApp: false, setCookie };
}

function detailsOf(visitor: Visitor): VisitorDetails {
  if (Symbol.iterator in visitor) return { headers: visitor };
  if ('socket' in visitor) return { headers: visitor.headers, address: peerOf(visitor.socket) };
  return visitor;
}

function inheritedHeaders(given: Iterable<[string, string]> | HeaderMap): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const [written, value] of Symbol.iterator in given ? given : Object.entries(given)) {
    const name = written.toLowerCase();
    if (value === undefined || OF_THE_PAGE.test(name)) continue;
    const separator = name === 'cookie' ? '; ' : ', ';
    const text = Array.isArray(value) ? value.join(separator) : String(value);
    headers[name] = Object.hasOwn(headers, name) ? headers[name] + separator + text : text;
  }
  return headers;
}
