import { decodeProtectedHeader } from 'jose/decode/protected_header';
import { jwtVerify } from 'jose/jwt/verify';
import type { Deadline } from '../../../core/deadline.ts';
import { GatewayError } from '../../../core/errors.ts';
import { isMapping } from '../../../core/json.ts';
import type { KeySet, KeySource } from '../jwt/keys.ts';

const EVENT = 'http://schemas.openid.net/event/backchannel-logout';
const RULES = { requiredClaims: ['iat'], maxTokenAge: 300, clockTolerance: 30 };

/** Checks a logout token as OpenID Connect Back-Channel Logout (2.6) asks, and gives what it ends. */
export async function readLogoutToken(
  token: string,
  source: KeySource,
  expected: { issuer: string[]; audience: string },
  deadline: Deadline,
): Promise<['sid' | 'sub', string]> {
  const verify = async (keys: KeySet) => {
    try {
      for (const key of await keys(decodeProtectedHeader(token))) {
        const verified = await jwtVerify(token, key, { ...RULES, ...expected }).catch(() => undefined);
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
    if (typeof claims.sid === 'string') return ['sid', claims.sid];
    if (typeof claims.sub === 'string') return ['sub', claims.sub];
  }
  throw new GatewayError(
    'invalid_request',
    'This is not a current logout token of the provider for this client.',
  );
}
