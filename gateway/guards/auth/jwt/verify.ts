import type { JWSHeaderParameters, JWTVerifyOptions } from 'jose';
import { decodeProtectedHeader } from 'jose/decode/protected_header';
import * as errors from 'jose/errors';
import { jwtVerify } from 'jose/jwt/verify';
import type { User } from '../../../core/call.ts';
import { exactClaims } from '../../../core/parse-json.ts';
import { isNumber } from '../../../expression/values.ts';
import { invalidToken } from '../credentials.ts';
import type { Key } from './keys.ts';
import { type JwtConfig, PUBLIC_KEY_ALGORITHMS } from './settings.ts';

export type Claims = User['claims'] & { exp: number; nbf?: number };
export type Rules = JWTVerifyOptions & { algorithms: string[] };

export function rulesOf(config: JwtConfig): Rules {
  const shared = config.jwks === undefined;
  const wanted = config.algorithms ?? (shared ? ['HS256'] : PUBLIC_KEY_ALGORITHMS);
  return {
    // Whatever is configured, a public key never serves as an HMAC secret, and `none` is never accepted.
    algorithms: wanted.filter((name) =>
      shared ? /^HS\d+$/.test(name) : PUBLIC_KEY_ALGORITHMS.includes(name),
    ),
    issuer: config.issuer,
    audience: config.audience,
    requiredClaims: ['exp'],
    clockTolerance: config.clockTolerance / 1000,
  };
}

/** Whether it has the form of one, whoever signed it. */
export function isJwt(token: string): boolean {
  try {
    decodeProtectedHeader(token);
    return true;
  } catch {
    return false;
  }
}

/** Refuses what no key could verify, before anything is fetched for it. */
export function readHeader(token: string, { algorithms }: Rules): JWSHeaderParameters {
  let header: JWSHeaderParameters;
  try {
    header = decodeProtectedHeader(token);
  } catch {
    throw invalidToken('The token is not a JWT.');
  }
  if (header.alg !== undefined && algorithms.includes(header.alg)) return header;
  throw invalidToken(`The token's algorithm is not one of ${algorithms.join(', ')}.`);
}

/** Gives nothing when none of the keys made the signature, and throws for any other fault. */
export async function verifyWith(keys: Key[], token: string, rules: Rules): Promise<Claims | undefined> {
  for (const key of keys) {
    try {
      const { exp, nbf } = (await jwtVerify<Claims>(token, key, rules)).payload;
      return { ...exactClaims(token), exp, ...(nbf !== undefined && { nbf }) };
    } catch (error) {
      // A TypeError means that the key is unfit, such as a short RSA key; the next may do.
      if (error instanceof errors.JWSSignatureVerificationFailed || error instanceof TypeError) continue;
      throw invalidToken(explain(error));
    }
  }
  return undefined;
}

export function subjectOf({ sub }: Claims): string | undefined {
  if (sub === undefined || sub === null || sub === '') return undefined;
  if (typeof sub === 'string' || (isNumber(sub) && /^-?\d+$/.test(String(sub)))) return String(sub);
  throw invalidToken("The token's sub claim must be text or an integer.");
}

function explain(error: unknown): string {
  if (error instanceof errors.JWTExpired) return 'The token has expired.';
  if (!(error instanceof errors.JWTClaimValidationFailed)) return 'The token is not a well-formed JWT.';
  if (error.reason === 'missing') return `The token has no ${error.claim} claim.`;
  if (error.claim === 'nbf' && error.reason === 'check_failed') return 'The token is not valid yet.';
  return `The token's ${error.claim} claim is not accepted.`;
}
