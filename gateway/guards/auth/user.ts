import type { User } from '../../core/call.ts';
import { digest } from '../../core/digest.ts';
import { stringifyJson } from '../../core/exact-number.ts';

/** Claims that change each time a token is renewed, while its holder stays the same. */
const RENEWED_CLAIMS = new Set(['iat', 'exp', 'nbf', 'jti']);

/** `realm` holds whatever a subject's name is unique within, starting with the auth entry's name. */
export function namedUser(realm: string[], subject: string, claims: User['claims'] = { sub: subject }): User {
  const lasting = Object.entries(claims)
    .filter(([name]) => !RENEWED_CLAIMS.has(name))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  return {
    id: `${realm.map(encodeURIComponent).join('/')}:${subject}`,
    cacheKey: digest(stringifyJson([realm, lasting])),
    claims,
  };
}

/** The holder of a token without `sub`, who can be told from others only by the token. */
export function unnamedUser(provider: string, token: string, claims: User['claims']): User {
  // A holder can respell the signature without the key, and would get a fresh rate limit each time.
  const signedPart = token.slice(0, token.lastIndexOf('.'));
  const cacheKey = digest(JSON.stringify([provider, signedPart]));
  return { id: `${encodeURIComponent(provider)}#${cacheKey}`, cacheKey, claims };
}
