import type { IncomingMessage } from 'node:http';
import { PEER_HEADER, stampFor, THE_APP } from '../transport/peer-stamp.ts';
import { sharedGateway } from './shared.ts';

/** Whose request a call is made for: what `headers()` gives, a `Request`, or Node's `req`. */
export type Visitor = Iterable<[string, string]> | Pick<Request, 'headers'> | IncomingMessage;

/** These are about the page that the visitor asked for, and say nothing of who is asking. */
const OF_THE_PAGE =
  /^(accept|accept-encoding|cache-control|pragma|range|connection|keep-alive|te|transfer-encoding|expect|upgrade|idempotency-key|rsc|(content|if|next|x-middleware|x-nextjs)-.*|:.*)$/;

function headersOf(visitor: Visitor | undefined): [string, string][] {
  if (!visitor) return [[PEER_HEADER, stampFor(THE_APP)]];
  if (Symbol.iterator in visitor) return [...visitor];
  if (!('socket' in visitor)) return [...visitor.headers];
  const all = { ...visitor.headers, [PEER_HEADER]: stampFor(visitor.socket.remoteAddress ?? '') };
  return Object.entries(all).map(([name, value = '']) => [name, String(value)]);
}

/** A `fetch` that hands its request straight to the process's gateway, as coming from `visitor`. */
export function fetchInProcess(visitor?: Visitor): (url: string, init?: RequestInit) => Promise<Response> {
  const inherited = headersOf(visitor).filter(([name]) => !OF_THE_PAGE.test(name));
  return async (url, init = {}) => {
    init.signal?.throwIfAborted();
    const headers = new Headers([...inherited, ['accept-encoding', 'identity']]);
    for (const [name, value] of new Headers(init.headers)) headers.set(name, value);
    if (typeof init.body === 'string') headers.set('content-length', String(Buffer.byteLength(init.body)));
    const options = { ...init, headers, duplex: 'half' };
    return (await sharedGateway()).fetch(new Request(new URL(url, 'http://localhost'), options));
  };
}
