import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { inRanges, parseRanges } from '../core/ranges.ts';
import { unbracketed } from '../http/url-parts.ts';

/** Whether a `NO_PROXY` list names this host. */
export function isExcepted(except: readonly string[], hostname: string, port: string): boolean {
  const host = unbracketed(hostname).replace(/\.$/, '');
  return except.some((entry) => {
    if (entry === '*') return true;
    if (entry.includes('/'))
      return (
        isIP(host) !== 0 && ipaddr.isValidCIDR(entry) && inRanges(ipaddr.process(host), parseRanges([entry]))
      );
    const [, written = entry, onlyPort = port] = isIP(entry) ? [] : (/^(.*):(\d+)$/.exec(entry) ?? []);
    const name = unbracketed(written).replace(/^\*?\./, '');
    return onlyPort === port && (host === name || host.endsWith(`.${name}`));
  });
}
