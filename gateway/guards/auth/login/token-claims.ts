import type { Data } from '../../../core/json.ts';
import { exactClaims } from '../../../core/parse-json.ts';

/** The claims of a token that came straight from its issuer, so that no signature is checked. None if it is no JWT. */
export function tokenClaims(token: string | undefined): Record<string, Data> {
  if (token?.split('.').length !== 3) return {};
  try {
    return exactClaims(token);
  } catch {
    // It only looks like a JWT.
    return {};
  }
}

/** When a JWT expires, in epoch milliseconds. */
export function expiryOf(token: string | undefined): number | undefined {
  const { exp } = tokenClaims(token);
  return typeof exp === 'number' ? exp * 1000 : undefined;
}
