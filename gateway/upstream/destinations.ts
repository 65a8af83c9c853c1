import { words } from '../config/fields.ts';
import { addressRange, allowedHost } from '../config/network.ts';
import type { ConfigLocation } from '../config/report.ts';
import type { Parameter } from '../core/config.ts';
import type { ErrorCode } from '../core/errors.ts';

/** Where a URL that a caller supplies may lead. */
export interface Destinations {
  /** Lower-case ASCII patterns: `example.com`, `*.example.com`, `example.com:8443`, `[::1]:8080` or `*`. */
  allow: string[];
  allowPrivate: string[];
}

export const allow = words(allowedHost).describe(
  'Hosts that ?url= may name: example.com, *.example.com, example.com:8443 or "*".',
);
export const allowPrivate = words(addressRange)
  .prefault([])
  .describe('Private address ranges that may be reached all the same.');

export function resolveDestinations(
  { allow, allowPrivate }: Destinations,
  location: ConfigLocation,
  signed: boolean,
): Destinations {
  if (allow.length === 0) location.at('allow').error('no host is allowed', 'List at least one.');
  if (allow.includes('*') && !signed) {
    const message = '"*" needs a signed route, or anyone could fetch anything through the gateway';
    location.at('allow', allow.indexOf('*')).error(message, 'Add "signed: true", or list the hosts.');
  }
  return { allow, allowPrivate };
}

export const URL_PARAMETER: Parameter = { schema: { type: 'string' }, required: true };

/** The errors that fetching a caller's URL can give. */
export const DESTINATION_ERRORS: ErrorCode[] = [
  'destination_forbidden',
  'upstream_failed',
  'overloaded',
  'upstream_timeout',
];
