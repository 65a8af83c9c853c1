import type { Data } from '../../../core/json.ts';
import type { LoginRecord } from '../login/record.ts';

type Claims = Record<string, Data>;

/** These say who signed in, where and how. Only an ID token may change them. */
export const IDENTITY_CLAIMS = ['sub', 'iss', 'aud', 'tid', 'hd', 'sid', 'acr', 'amr'];

export function claimsWhere(claims: Claims, keeps: (name: string) => boolean): Claims {
  return Object.fromEntries(Object.entries(claims).filter(([name]) => keeps(name)));
}

/**
 * A login's claims after a new ID token and a new profile, either of which may be missing. A refreshed ID token
 * often has fewer claims than the first, so those that it leaves out stay. A profile is always whole.
 */
export function mergeClaims(
  before: Pick<LoginRecord, 'claims' | 'profile'>,
  idClaims: Claims,
  profile: Claims | undefined,
): Pick<LoginRecord, 'claims' | 'profile'> {
  const wasInIdToken = (name: string) => Object.hasOwn(before.claims, name);
  const changed = claimsWhere(profile ?? {}, (name) => wasInIdToken(name) && !IDENTITY_CLAIMS.includes(name));
  const claims = { ...before.claims, ...changed, ...idClaims };
  return { claims, profile: claimsWhere(profile ?? before.profile, (name) => !Object.hasOwn(claims, name)) };
}

/**
 * Whether two logins may be one grant at the provider. Many keep one for each user and browser session, and
 * revoking any of its tokens then revokes them all.
 */
export function mayShareGrant({ claims: one }: LoginRecord, { claims: other }: LoginRecord): boolean {
  return one.sub === other.sub && (one.sid === undefined || one.sid === other.sid);
}
