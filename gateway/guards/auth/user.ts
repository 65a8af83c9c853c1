import type { User } from '../../core/call.ts';
import { digest } from '../../core/digest.ts';
import { stringifyJson } from '../../core/exact-number.ts';
import type { Data } from '../../core/json.ts';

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

/** These tell of one token or sign-in, and would keep a user from their own cached replies after a refresh. */
const ABOUT_THE_TOKEN = new Set([
  ...RENEWED_CLAIMS,
  'nonce',
  'at_hash',
  'c_hash',
  's_hash',
  'rt_hash',
  'auth_time',
  'sid',
  'session_state',
  'uti',
  'rh',
  'aio',
  'origin_jti',
  'event_id',
]);

export function lastingClaims(claims: Record<string, Data>): Record<string, Data> {
  return Object.fromEntries(Object.entries(claims).filter(([name]) => !ABOUT_THE_TOKEN.has(name)));
}
