import type { JWTPayload } from 'jose';
import { CompactSign } from 'jose/jws/compact/sign';
import { jwtVerify } from 'jose/jwt/verify';
import { LRUCache } from 'lru-cache';
import type { MaybePromise, ParameterValues } from '../core/call.ts';
import { codeOf, GatewayError } from '../core/errors.ts';
import { ExactNumber, stringifyJson } from '../core/exact-number.ts';
import type { Data } from '../core/json.ts';
import { exactClaims } from '../core/parse-json.ts';
import { toText } from '../core/template.ts';
import { detached } from '../http/headers.ts';
import { isParameterValue } from '../validation/parameters.ts';
import { REGISTERED_CLAIMS } from './claims.ts';

/** The claims of a verified token. */
export interface Grant {
  subject: unknown;
  id: string | undefined;
  parameters: Readonly<ParameterValues>;
  /** When the token expires, in epoch milliseconds. */
  expiresAt: number | undefined;
}

export type VerifyToken = (token: string) => MaybePromise<Grant>;

const REMEMBERED_BYTES = 16 * 1024 * 1024;
const encoder = new TextEncoder();

/** Signs claims in sorted order, so that equal claims always give the same token. */
export function signToken(claims: ParameterValues, secret: string): Promise<string> {
  const sorted = Object.entries(claims).sort(([a], [b]) => (a < b ? -1 : 1));
  return new CompactSign(encoder.encode(JSON.stringify(Object.fromEntries(sorted))))
    .setProtectedHeader({ alg: 'HS256', typ: 'JWT' })
    .sign(encoder.encode(secret));
}

/**
 * Makes a verifier that remembers valid tokens, since checking a signature costs more than a whole cache hit.
 * When the keys change, a new verifier is made, with nothing remembered.
 */
export function tokenVerifier(secrets: readonly string[]): VerifyToken {
  const algorithm = { name: 'HMAC', hash: 'SHA-256' };
  const importKey = (secret: string) =>
    crypto.subtle.importKey('raw', encoder.encode(secret), algorithm, false, ['verify']);
  const keys = Promise.all(secrets.map(importKey));
  const valid = new LRUCache<string, Grant>({ maxSize: REMEMBERED_BYTES });

  async function check(token: string): Promise<Grant> {
    for (const key of await keys) {
      let payload: JWTPayload;
      try {
        ({ payload } = await jwtVerify(token, key, { algorithms: ['HS256'] }));
      } catch (error) {
        const code = codeOf(error);
        if (code === 'ERR_JWS_SIGNATURE_VERIFICATION_FAILED') continue;
        if (code === 'ERR_JWT_EXPIRED') throw expired();
        const early = code === 'ERR_JWT_CLAIM_VALIDATION_FAILED';
        throw invalidSignature(early ? 'is not valid yet, or has a malformed time' : 'is not an HS256 JWT');
      }
      const grant = toGrant(payload, exactClaims(token));
      valid.set(detached(token), grant, { size: 2 * token.length + 300 });
      return grant;
    }
    throw invalidSignature('does not match its signature');
  }

  return (token) => {
    const known = valid.get(token);
    if (known?.expiresAt !== undefined && known.expiresAt <= Date.now()) throw expired();
    return known ?? check(token);
  };
}

function toGrant(payload: JWTPayload, claims: Record<string, Data>): Grant {
  const parameters: ParameterValues = {};
  for (const [name, value] of Object.entries(claims)) {
    if (REGISTERED_CLAIMS.has(name) || name === '__proto__' || value === null) continue;
    // A number that a double cannot hold is passed on as a string of its digits.
    const plain = Array.isArray(value)
      ? value.map((item) => (item instanceof ExactNumber ? String(item) : item))
      : value;
    parameters[name] = isParameterValue(plain) ? plain : stringifyJson(value);
  }
  const expiresAt = payload.exp === undefined ? undefined : payload.exp * 1000;
  return { subject: payload.sub, id: claims.jti ? toText(claims.jti) : undefined, parameters, expiresAt };
}

export function invalidSignature(fault: string): GatewayError {
  return new GatewayError('signature_invalid', `The token ${fault}.`);
}

function expired(): GatewayError {
  return new GatewayError('signature_expired', 'This signed URL has expired.');
}
