import { scryptSync } from 'node:crypto';
import { join } from 'node:path';
import jwt from 'jsonwebtoken';
import { expect, test } from 'vitest';
import { loadConfig } from '../../../gateway/routes-file/load.ts';
import { advanceClock, forThisTest } from '../../support/fixture.ts';
import { ROOT, startGateway } from '../../support/gateway.ts';
import { sendJson, startUpstream } from '../../support/http.ts';
import { PASSWORD, startSimpleJwt } from '../../support/sign-in.ts';
import { BLOG, visitorOf } from './scene.ts';

async function visit(name, variables) {
  const file = join(ROOT, 'config/examples', name);
  const env = { PUBLIC_URL: BLOG, ...variables };
  expect(loadConfig(file, { env }).warnings).toEqual([]);
  return visitorOf(await forThisTest(startGateway({ file }, { env })));
}

test('realworld.yaml', async () => {
  const token = jwt.sign({ id: 1 }, 'key', { expiresIn: '1h' });
  const user = { email: 'jake@jake.jake', token, username: 'jake', bio: 'I work at statefarm', image: null };
  const backend = await forThisTest(
    startUpstream(({ url, headers }, res, { body }) => {
      const isJake = headers.authorization === `Token ${token}`;
      if (url === '/api/users') return sendJson(res, { user }, 201);
      if (url === '/api/user') return sendJson(res, { user }, isJake ? 200 : 401);
      if (url !== '/api/users/login')
        return sendJson(res, { article: { slug: 'dragons', favorited: isJake } });
      if (JSON.parse(body).user.password === PASSWORD) return sendJson(res, { user });
      sendJson(res, { errors: { 'email or password': ['is invalid'] } }, 422);
    }),
  );
  const jake = await visit('realworld.yaml', { BLOG_URL: `${backend.url}/api` });
  const send = (path, password) => jake.post(path, { user: { email: user.email, password } });
  const wrong = await send('/login', 'wrong');
  expect([wrong.status, wrong.json]).toEqual([422, { errors: { 'email or password': ['is invalid'] } }]);
  expect((await jake.get('/articles/dragons')).json.article.favorited).toBe(false);
  expect((await send('/register', PASSWORD)).status).toBe(201);
  expect((await send('/login', PASSWORD)).json).toEqual({ user: { sub: 'jake', email: user.email } });
  expect((await jake.get('/articles/dragons')).json.article.favorited).toBe(true);
  expect((await jake.get('/user')).json).toEqual({ ...user, token: undefined });
  advanceClock(3_601_000);
  expect((await jake.get('/auth/session')).status).toBe(401);
});

test('simple-jwt.yaml', async () => {
  const django = await forThisTest(startSimpleJwt());
  const ann = await visit('simple-jwt.yaml', { DJANGO_URL: django.url });
  const submit = async (password) =>
    (await ann.form('/login', { username: 'ann', password })).headers.location;
  expect([await submit('wrong'), await submit(PASSWORD)]).toEqual(['/sign-in?error=rejected', '/']);
  for (const refreshes of [0, 1, 2]) {
    expect([(await ann.get('/notes')).json, django.refreshes]).toEqual([{ owner: 'ann' }, refreshes]);
    advanceClock(301_000);
  }
  django.revoke('refresh');
  expect((await ann.get('/notes')).status).toBe(401);
});

test('second-factor.yaml', async () => {
  const granted = { auth_token: '9944b09199c62bcf9418ad846dd0e4bbdfc6ee4b' };
  const challenge = { ephemeral_token: '1-5e5-4c1a7f0b2d9e8a6c3b1d', method: 'app' };
  const backend = await forThisTest(
    startUpstream(({ url, headers }, res, { body }) => {
      const isKnown = headers.authorization === `Token ${granted.auth_token}`;
      if (url === '/auth/users/me/')
        return sendJson(res, { email: '', id: 1, username: 'ann' }, isKnown ? 200 : 401);
      const sent = JSON.parse(body);
      if (url === '/auth/login/') return sendJson(res, sent.username === 'ann' ? challenge : granted);
      if (sent.ephemeral_token === challenge.ephemeral_token && sent.code === '123456')
        return sendJson(res, granted);
      sendJson(res, { error: 'Invalid or expired code.' }, 401);
    }),
  );
  const ann = await visit('second-factor.yaml', { BACKEND_URL: backend.url });
  const first = await ann.logIn('ann');
  expect(first.json).toEqual({ challenge: challenge.ephemeral_token });
  expect((await ann.post('/login/code', { ...first.json, code: '0' })).json).toEqual({
    error: 'Invalid or expired code.',
  });
  expect([ann.cookieHeader(BLOG), (await ann.get('/me')).status]).toEqual(['', 401]);
  expect((await ann.post('/login/code', { ...first.json, code: '123456' })).json).toEqual({
    user: { sub: '1', name: 'ann' },
  });
  expect((await ann.get('/me')).status).toBe(200);
  await ann.post('/auth/logout');
  expect((await ann.logIn('without-a-factor')).json).toEqual({ name: 'ann' });
  expect((await ann.get('/me')).status).toBe(200);
});

test('password-hash.yaml', async () => {
  const salt = 'a1b2c3d4e5f60718';
  const password_hash = `${salt}:${scryptSync(PASSWORD, Buffer.from(salt, 'hex'), 64).toString('hex')}`;
  const db = await forThisTest(
    startUpstream(({ url }, res) => {
      const query = new URL(url, 'http://db').searchParams;
      if (url.startsWith('/orders')) return sendJson(res, query.get('user_id') === 'eq.7' ? [{ id: 1 }] : []);
      sendJson(
        res,
        query.get('email') === 'eq.ann@blog.test' ? [{ id: 7, role: 'editor', password_hash }] : [],
      );
    }),
  );
  const ann = await visit('password-hash.yaml', {
    POSTGREST_URL: db.url,
    POSTGREST_TOKEN: 'a-service-token',
  });
  const send = (email, password) => ann.post('/login', { email, password });
  for (const reply of [await send('ann@blog.test', 'wrong'), await send('nobody@blog.test', PASSWORD)])
    expect([reply.status, reply.json.detail]).toEqual([401, 'The address or the password is wrong.']);
  expect((await send('ann@blog.test', PASSWORD)).json).toEqual({ user: { sub: '7', role: 'editor' } });
  expect((await ann.get('/orders')).json).toEqual([{ id: 1 }]);
});
