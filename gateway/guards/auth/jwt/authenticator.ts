import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import type { Call, User } from '../../../core/call.ts';
import type { Deadline } from '../../../core/deadline.ts';
import { cookieValue } from '../../../http/cookies.ts';
import { detached, header } from '../../../http/headers.ts';
import type { CallServer } from '../../../upstream/server-calls.ts';
import { bearerToken, invalidToken, unauthenticated } from '../credentials.ts';
import type { Authenticator } from '../types.ts';
import { namedUser, unnamedUser } from '../user.ts';
import { remoteKeys } from './jwks.ts';
import { type KeySet, secretKeys } from './keys.ts';
import type { JwtConfig } from './settings.ts';
import { type Claims, isJwt, readHeader, rulesOf, subjectOf, verifyWith } from './verify.ts';

const REMEMBERED_TOKENS = 10_000;
const REMEMBERED_TOKEN_BYTES = 8 * 1024 * 1024;

interface Verified {
  user: User;
  keys: KeySet;
  /** In epoch seconds, tolerance included. */
  validFrom: number;
  validUntil: number;
}

export function jwtAuthenticator(
  name: string,
  config: JwtConfig,
  log: Logger,
  callServer: CallServer,
): Authenticator {
  const { cookie, jwks, secrets = [], issuer = [] } = config;
  const source =
    jwks === undefined ? secretKeys(secrets) : remoteKeys(jwks, log.child({ auth: name }), callServer);
  const rules = rulesOf(config);
  const tolerance = config.clockTolerance / 1000;
  const missing = `Send a token as "Authorization: Bearer"${cookie ? ` or in the ${cookie} cookie` : ''}.`;
  const remembered = new LRUCache<string, Verified>({
    max: REMEMBERED_TOKENS,
    maxSize: REMEMBERED_TOKEN_BYTES,
    sizeCalculation: (_, token) => token.length,
  });

  const inHeader = { header: 'authorization' };
  const inCookie = { header: 'cookie', cookie };
  const fromCookie = (call: Call) => (cookie ? cookieValue(call.headers, cookie) : undefined);

  /** An SDK that insists on a key sends a made-up bearer, which must not hide the cookie. */
  function fromHeader(call: Call): string | undefined {
    const bearer = bearerToken(header(call.headers, 'authorization'));
    return bearer && fromCookie(call) && !isJwt(bearer) ? undefined : bearer;
  }

  function userOf(token: string, claims: Claims): User {
    const subject = subjectOf(claims);
    if (subject === undefined) return unnamedUser(name, token, claims);
    // Two issuers may each have a user 1.
    return namedUser(issuer.length > 1 ? [name, String(claims.iss)] : [name], subject, claims);
  }

  function recall(token: string): User | undefined {
    const known = remembered.get(token);
    if (!known || known.keys !== source.current()) return undefined;
    const now = Math.floor(Date.now() / 1000);
    return now >= known.validFrom && now < known.validUntil ? known.user : undefined;
  }

  async function verify(token: string, deadline: Deadline): Promise<User> {
    const tokenHeader = readHeader(token, rules);
    const attempt = async (keys: KeySet) => {
      const claims = await verifyWith(await keys(tokenHeader), token, rules);
      if (!claims) return undefined;
      const accessToken = detached(token);
      const user = { ...userOf(token, claims), accessToken };
      remembered.set(accessToken, {
        user,
        keys,
        validFrom: (claims.nbf ?? 0) - tolerance,
        validUntil: claims.exp + tolerance,
      });
      return user;
    };

    const held = source.current();
    let user = await attempt(held ?? (await source.load(deadline)));
    if (!user && held) {
      const renewed = await source.renew(deadline);
      if (renewed !== held) user = await attempt(renewed);
    }
    if (!user) throw invalidToken('The token is not signed by a known key.');
    return user;
  }

  return {
    credentialHeaders: cookie ? ['Authorization', 'Cookie'] : ['Authorization'],
    credentialOf: (call) => (fromHeader(call) ? inHeader : fromCookie(call) ? inCookie : undefined),
    identify(call) {
      const token = fromHeader(call) ?? fromCookie(call);
      if (token === undefined) throw unauthenticated(missing, 'Bearer');
      return recall(token) ?? verify(token, call.deadline);
    },
  };
}
