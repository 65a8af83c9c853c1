import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { LRUCache } from 'lru-cache';
import type { Incoming } from '../core/call.ts';
import { inRanges, parseRanges } from '../core/ranges.ts';
import { header } from '../http/headers.ts';
import { detached } from './headers.ts';

export interface Client {
  address: string;
  /** Whether the peer is a trusted proxy. */
  proxied: boolean;
}

const UNKNOWN: Client = { address: 'unknown', proxied: false };
const MAX_HOPS = 32;

/**
 * Finds the client: the nearest address, counting back from the socket, that is not a trusted proxy.
 * `addressHeader` is where those proxies write it.
 */
export function clientResolver(
  trustedProxies: string[],
  addressHeader = 'x-forwarded-for',
): (incoming: Incoming) => Client {
  const trusted = parseRanges(trustedProxies);
  const parsedHops = new LRUCache<string, Client>({ max: 10_000 });

  const parseHop = (text: string): Client => {
    let hop = parsedHops.get(text);
    if (!hop) {
      const bare = withoutPort(text);
      if (isIP(bare) === 0 || !ipaddr.isValid(bare)) return UNKNOWN;
      const parsed = ipaddr.process(bare);
      hop = { address: parsed.toString(), proxied: inRanges(parsed, trusted) };
      parsedHops.set(detached(text), hop);
    }
    return hop;
  };

  return ({ peer, headers }) => {
    // A host that hides the socket is itself a proxy. It is trusted only if `trustedProxies` is set.
    const nearest = peer === undefined ? { ...UNKNOWN, proxied: trusted.length > 0 } : parseHop(peer);
    if (!nearest.proxied) return nearest;
    let { address } = nearest;
    for (const text of header(headers, addressHeader)?.split(',').slice(-MAX_HOPS).reverse() ?? []) {
      const hop = parseHop(text.trim());
      if (hop === UNKNOWN) break;
      address = hop.address;
      if (!hop.proxied) break;
    }
    return { address, proxied: true };
  };
}

/** Strips the port that some proxies write, as in `[2001:db8::1]:4711`, and any IPv6 zone. */
function withoutPort(text: string): string {
  const match = /^\[([^\]]+)\](?::\d+)?$|^([\d.]+):\d+$/.exec(text);
  return (match?.[1] ?? match?.[2] ?? text).replace(/%.*/s, '');
}

/**
 * The key under which an address is rate limited. For IPv6 it is the /64, since one subscriber usually holds
 * all of it.
 */
export function addressBucket(address: string): string {
  if (!address.includes(':')) return address;
  return ipaddr.IPv6.parse(address)
    .parts.slice(0, 4)
    .map((part) => part.toString(16))
    .join(':');
}
