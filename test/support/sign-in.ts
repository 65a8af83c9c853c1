import { randomUUID } from 'node:crypto';
import jwt from 'jsonwebtoken';
import { sendJson, startUpstream } from './http.ts';

export const PASSWORD = 'correct horse battery & staple';
const KEY = 'the-stand-in-backend-key';

/**
 * Answers as Django's Simple JWT does with rotation and the blacklist on. Any other path tells whose token it
 * was sent. `intercept(req, res, seen)` answers in its place by returning something.
 */
export async function startSimpleJwt({ lifetime = 300 } = {}) {
  const backend = { tokens: [], refreshes: 0, reused: 0, revoked: new Set(), intercept: undefined };
  const issue = (user_id, token_type, expiresIn) => {
    const token = jwt.sign({ token_type, user_id, jti: randomUUID() }, KEY, { expiresIn });
    backend.tokens.push(token);
    return token;
  };
  const pairFor = (user) => ({
    refresh: issue(user, 'refresh', '1d'),
    access: issue(user, 'access', lifetime),
  });
  const ownerOf = (token, type) => {
    try {
      const claims = jwt.verify(token, KEY);
      return claims.token_type === type && !backend.revoked.has(token) ? claims.user_id : undefined;
    } catch {
      return undefined;
    }
  };

  const server = await startUpstream(async (req, res, seen) => {
    if (await backend.intercept?.(req, res, seen)) return;
    const { pathname } = new URL(req.url, 'http://backend');
    const refuse = (detail, code) =>
      sendJson(res, { detail, code }, 401, { 'www-authenticate': 'Bearer realm="api"' });
    if (pathname === '/api/token/') {
      const { username, password } = JSON.parse(seen.body);
      if (password !== PASSWORD) return refuse('No active account found with the given credentials');
      return sendJson(res, pairFor(username));
    }
    if (pathname === '/api/token/refresh/') {
      const { refresh, refreshToken = refresh } = JSON.parse(seen.body);
      if (backend.revoked.has(refreshToken)) backend.reused++;
      const owner = ownerOf(refreshToken, 'refresh');
      if (!owner) return refuse('Token is blacklisted', 'token_not_valid');
      backend.revoked.add(refreshToken);
      backend.refreshes++;
      return sendJson(res, pairFor(owner));
    }
    const owner = ownerOf(req.headers.authorization?.replace(/^Bearer /, ''), 'access');
    if (!owner) return refuse('Given token not valid for any token type', 'token_not_valid');
    sendJson(res, { owner, ...(seen.body.length > 0 && { received: seen.body.length }) });
  });

  return Object.assign(backend, server, {
    /** Refuses every token of this type that it has given so far. */
    revoke(type) {
      for (const token of backend.tokens)
        if (jwt.decode(token).token_type === type) backend.revoked.add(token);
    },
  });
}

/** A routes file, as data, in front of that backend. */
export function signInConfig(backendUrl, publicUrl, session = {}) {
  const tokens = { auth: 'users', token: 'body.access', refreshToken: 'body.refresh' };
  return {
    version: 1,
    publicUrl,
    auth: { users: { session: { refresh: 'renew', ...session } } },
    upstreams: { backend: { url: backendUrl, credentials: 'user' } },
    routes: {
      login: {
        path: '/login',
        methods: ['POST'],
        rateLimit: '1000/1m',
        body: { schema: { type: 'object', required: ['username', 'password'] } },
        proxy: { upstream: 'backend', path: '/api/token/', credentials: false },
        signIn: { ...tokens, user: '{ "sub": $body.username }' },
      },
      renew: {
        path: '/renew',
        internal: true,
        methods: ['POST'],
        proxy: { upstream: 'backend', path: '/api/token/refresh/', credentials: false },
        signIn: { ...tokens },
      },
      me: { path: '/me', methods: ['GET', 'POST'], auth: 'users', proxy: { upstream: 'backend' } },
    },
  };
}
