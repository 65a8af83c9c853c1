import { hkdfSync } from 'node:crypto';
import { jwtDecrypt } from 'jose/jwt/decrypt';
import { LRUCache } from 'lru-cache';
import type { Call, HeaderMap, User } from '../../../core/call.ts';
import { type Data, isMapping } from '../../../core/json.ts';
import { isSecretName } from '../../../core/secret-names.ts';
import { cookieNames, cookieValue } from '../../../http/cookies.ts';
import { detached } from '../../../http/headers.ts';
import { unauthenticated } from '../credentials.ts';
import { type Claims, subjectOf } from '../jwt/verify.ts';
import type { Authenticator } from '../types.ts';
import { lastingClaims, namedUser, unnamedUser } from '../user.ts';
import type { AuthjsConfig } from './settings.ts';

/**
 * In the order in which they count. Anybody on the network can plant a cookie over plain http, but a browser
 * takes a `__Secure-` one only over https, so those of both packages come first.
 */
const USUAL_NAMES = [
  '__Secure-authjs.session-token',
  '__Secure-next-auth.session-token',
  'authjs.session-token',
  'next-auth.session-token',
];
const MAX_PIECES = 16;
const PIECE_NUMBER = /\.\d+$/;
/** As in both packages. */
const CLOCK_TOLERANCE = 15;

/** Auth.js 5 salts its key with the cookie's name, and NextAuth 4 uses none. */
function keysFor(secret: string, cookie: string): Uint8Array[] {
  const derive = (salt: string, purpose: string, length: number) =>
    new Uint8Array(hkdfSync('sha256', secret, salt, purpose, length));
  const current = `Auth.js Generated Encryption Key (${cookie})`;
  return [
    derive(cookie, current, 64),
    derive(cookie, current, 32),
    derive('', 'NextAuth.js Generated Encryption Key', 32),
  ];
}

/** A large session is split over `name.0`, `name.1` and so on. */
function wholeCookie(headers: HeaderMap, name: string): string | undefined {
  let value = '';
  for (let index = 0; index < MAX_PIECES; index++) {
    const piece = cookieValue(headers, `${name}.${index}`);
    if (!piece) break;
    value += piece;
  }
  return value || cookieValue(headers, name);
}

function hasAnyPiece(headers: HeaderMap, name: string): boolean {
  // Most names are absent, which shows without parsing the header.
  if (!String(headers.cookie).includes(name)) return false;
  const pieces = cookieNames(headers).filter(
    (sent) => sent === name || sent.replace(PIECE_NUMBER, '') === name,
  );
  return pieces.slice(0, MAX_PIECES).some((piece) => cookieValue(headers, piece));
}

/** Apps keep a provider's tokens in the session, and a shape must not be able to show them. */
function withoutTokens(value: Data): Data {
  if (Array.isArray(value)) return value.map(withoutTokens);
  if (!isMapping(value)) return value;
  const kept = Object.entries(value).filter(([name]) => !isSecretName(name, 'claim'));
  return Object.fromEntries(kept.map(([name, field]) => [name, withoutTokens(field)]));
}

export function authjsAuthenticator(name: string, config: AuthjsConfig): Authenticator {
  const cookies = (config.cookie ? [config.cookie] : USUAL_NAMES).map((cookie) => ({
    cookie,
    header: 'cookie',
    keys: config.secret.flatMap((secret) => keysFor(secret, cookie)),
  }));
  const remembered = new LRUCache<string, { user: User; until: number }>({
    maxSize: 16 * 1024 * 1024,
    sizeCalculation: (_, token) => 2 * token.length + 300,
  });
  // A cookie that is incomplete or does not open is refused, and never gives way to one further down the list.
  const presented = ({ headers }: Call) => cookies.find(({ cookie }) => hasAnyPiece(headers, cookie));

  async function decrypt(token: string, keys: Uint8Array[]): Promise<{ user: User; until: number }> {
    const rules = {
      keyManagementAlgorithms: ['dir'],
      requiredClaims: ['exp'],
      clockTolerance: CLOCK_TOLERANCE,
    };
    for (const key of keys) {
      const opened = await jwtDecrypt<Claims>(token, key, rules).catch(() => undefined);
      if (!opened) continue;
      const { payload } = opened;
      const visible = withoutTokens(lastingClaims(payload));
      const claims = isMapping(visible) ? visible : {};
      const subject = subjectOf(payload);
      const accessToken = [payload.access_token, payload.accessToken].find(
        (value) => typeof value === 'string',
      );
      const user =
        subject === undefined ? unnamedUser(name, `${token}.`, claims) : namedUser([name], subject, claims);
      return { user: { ...user, accessToken }, until: (payload.exp + CLOCK_TOLERANCE) * 1000 };
    }
    throw unauthenticated('The session cookie has expired, or was not made with this secret.');
  }

  return {
    credentialHeaders: ['Cookie'],
    credentialOf: presented,
    identify(call) {
      const found = presented(call);
      const token = found && wholeCookie(call.headers, found.cookie);
      if (!found || !token) throw unauthenticated('Sign in first.');
      const key = `${found.cookie}=${token}`;
      const known = remembered.get(key);
      if (known && Date.now() < known.until) return known.user;
      return decrypt(token, found.keys).then((session) => {
        remembered.set(detached(key), session);
        return session.user;
      });
    },
  };
}
