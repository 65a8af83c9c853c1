import ipaddr from 'ipaddr.js';
import { type Address, inRanges, parseRanges, type Range } from '../core/ranges.ts';

const GLOBAL_IPV6 = parseRanges(['2000::/3']);
const NAT64 = parseRanges(['64:ff9b::/96']);
// Azure's platform endpoint is refused too, although its address is in public space.
const PLATFORM = parseRanges(['168.63.129.16']);

/** Whether a URL that a caller supplied may be fetched from this address. */
export function mayDial(text: string, exceptions: readonly Range[]): boolean {
  if (!ipaddr.isValid(text)) return false;
  const address = unwrap(ipaddr.process(text));
  if (inRanges(address, exceptions)) return true;
  if (address.range() !== 'unicast' || inRanges(address, PLATFORM)) return false;
  return address.kind() === 'ipv4' || inRanges(address, GLOBAL_IPV6);
}

/** The IPv4 address inside a NAT64 address. On an IPv6-only network every IPv4 host is reached that way. */
function unwrap(address: Address): Address {
  return inRanges(address, NAT64) ? ipaddr.fromByteArray(address.toByteArray().slice(12)) : address;
}
