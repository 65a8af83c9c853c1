import { generateKeyPairSync } from 'node:crypto';
import { Readable } from 'node:stream';
import jwt from 'jsonwebtoken';
import { pino } from 'pino';
import { expect } from 'vitest';
import { Deadline } from '../../gateway/core/deadline.ts';
import { createAuthenticator } from '../../gateway/guards/auth/authenticator.ts';
import { authGuard } from '../../gateway/guards/auth/guard.ts';
import { withPublicFields } from '../../gateway/transport/public-call.ts';

export const JWT_SECRET = 'a-login-secret-for-tests-only-0123456789';

export function userToken(claims = {}, key = JWT_SECRET, options = {}) {
  return jwt.sign({ sub: 'ann', exp: Math.floor(Date.now() / 1000) + 86_400, ...claims }, key, options);
}

export const bearer = (token) => ({ authorization: `Bearer ${token}` });

/** A signing key as an identity provider holds it, and the JWK that it publishes. */
export function keyPair(kid, algorithm = 'ES256', parameters = { namedCurve: 'P-256' }) {
  const { publicKey, privateKey } = generateKeyPairSync(
    algorithm.startsWith('ES') ? 'ec' : 'rsa',
    parameters,
  );
  const options = { algorithm, allowInsecureKeySizes: true, ...(kid && { keyid: kid }) };
  return {
    publicKey,
    privateKey,
    jwk: { ...publicKey.export({ format: 'jwk' }), kid },
    sign: (claims = {}) => userToken(claims, privateKey, options),
  };
}

/** As much of a call as the guards look at. */
export function callWith(
  headers,
  { method = 'GET', body, proxied = false, timeout = 20_000, ...incoming } = {},
) {
  const openBody = body === undefined ? undefined : () => Readable.from([Buffer.from(body)]);
  return withPublicFields({
    method,
    headers: { host: 'app.test', ...headers },
    proxied,
    incoming: { encrypted: false, websocket: false, openBody, ...incoming },
    deadline: new Deadline(timeout),
    verified: {},
    forReply: { headers: {} },
  });
}

export const corsWith = (origins, rest = {}) => ({
  origins,
  credentials: false,
  exposeHeaders: [],
  maxAge: 600_000,
  ...rest,
});

/** An auth guard, and `ask`, which gives the user that it admits or rejects with its refusal. */
export function guardFor(
  provider,
  { name = 'users', scopes = [], claims = {}, cors, maxSize = 10_000 } = {},
) {
  const logs = [];
  const log = pino({}, { write: (line) => logs.push(line) });
  const auth = { name, provider, scopes, claims };
  const guard = authGuard({ cors, body: { maxSize } }, auth, createAuthenticator(name, provider, log));
  async function ask(headers, options) {
    const call = callWith(headers, options);
    await guard(call);
    return call.user;
  }
  return { guard, ask, logs };
}

export const refusal = (code, detail = '') => ({ code, message: expect.stringContaining(detail) });
