import { decodeProtectedHeader } from 'jose/decode/protected_header';
import { jwtVerify } from 'jose/jwt/verify';
import type { Deadline } from '../../../core/deadline.ts';
import { GatewayError } from '../../../core/errors.ts';
import { isMapping } from '../../../core/json.ts';
import type { KeySet, KeySource } from '../jwt/keys.ts';

const EVENT = 'http://schemas.openid.net/event/backchannel-logout';
export const MAX_LOGOUT_TOKEN_AGE = 300_000;

/** The logins that have this value for this claim. */
export interface LogoutTarget {
  claim: 'sid' | 'sub';
  value: string;
}

/** Checks a logout token as OpenID Connect Back-Channel Logout (2.6) asks, and gives what it ends. */
export async function readLogoutToken(
  token: string,
  source: KeySource,
  expected: { issuer: string[]; audience: string; clockTolerance: number },
  deadline: Deadline,
): Promise<LogoutTarget> {
  const rules = {
    ...expected,
    requiredClaims: ['iat'],
    maxTokenAge: MAX_LOGOUT_TOKEN_AGE / 1000,
    clockTolerance: expected.clockTolerance / 1000,
  };
  const verify = async (keys: KeySet) => {
    try {
      for (const key of await keys(decodeProtectedHeader(token))) {
        const verified = await jwtVerify(token, key, rules).catch(() => undefined);
        if (verified) return verified.payload;
      }
    } catch {
      // It is no JWT.
    }
    return undefined;
  };
  const claims =
    (await verify(source.current() ?? (await source.load(deadline)))) ??
    (await verify(await source.renew(deadline)));
  if (claims && isMapping(claims.events) && isMapping(claims.events[EVENT]) && claims.nonce === undefined) {
    if (typeof claims.sid === 'string') return { claim: 'sid', value: claims.sid };
    if (typeof claims.sub === 'string') return { claim: 'sub', value: claims.sub };
  }
  throw new GatewayError(
    'invalid_request',
    'This is not a current logout token of the provider for this client.',
  );
}
