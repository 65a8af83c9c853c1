import { expect, test } from 'vitest';
import { scenario } from '../../support/fixture.ts';
import { token } from '../../support/gateway.ts';
import { sendJson } from '../../support/http.ts';

const limitOnePath = ({ url }, res) =>
  url === '/limited' ? sendJson(res, 'later', 429, { 'retry-after': '600' }) : sendJson(res, 'ok');
const start = (upstream, route = '') =>
  scenario(
    `auth: { user: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}" } } }
upstreams: { a: { url: "\${ORIGIN}", ${upstream} } }
routes: { a: { path: "/a/[...rest]", ${route} proxy: { upstream: a } } }`,
    limitOnePath,
  );
const signedIn = (name) => ({ authorization: `Bearer ${token(name, {}, { expiresIn: 600 })}` });

test.each([
  ['retries: 0', 503],
  ['pause: false', 200],
  ['pause: false, retryAfter: 1m', 200],
  ['transparent: true', 200],
  ['transparent: true, pause: true', 503],
])('under %s a 429 is relayed, and the next call gets %i', async (upstream, status) => {
  const { get } = await start(upstream);
  expect(await get('/a/limited')).toMatchObject({
    status: 429,
    json: 'later',
    headers: { 'retry-after': '600' },
  });
  expect((await get('/a/other')).status).toBe(status);
});

test.each(['credentials: user', 'credentials: user, concurrency: 5', 'transparent: true, pause: true'])(
  "under %s a user's 429 pauses nobody, and a guest's pauses only guests",
  async (upstream) => {
    const { get } = await start(upstream, 'auth: { use: user, optional: true },');
    const statuses = async () => [
      (await get('/a/other', signedIn('bo'))).status,
      (await get('/a/other')).status,
    ];
    expect((await get('/a/limited', signedIn('al'))).status).toBe(429);
    expect(await statuses()).toEqual([200, 200]);
    expect((await get('/a/limited')).status).toBe(429);
    expect(await statuses()).toEqual([200, 503]);
  },
);

test.each([
  ['pause: true', 503],
  ['pause: false', 200],
])(
  "under %s a step's 429 gives 503 unless it is relayed, and the next call gets %i",
  async (upstream, status) => {
    for (const [relay, answer] of [
      ['[]', 503],
      ['429', 429],
    ]) {
      const { get } = await scenario(
        `upstreams: { a: { url: "\${ORIGIN}", ${upstream} } }
routes: { a: { path: "/a/[name]", compose: { a: { upstream: a, path: "/\${params.name}", relay: ${relay} } } } }`,
        limitOnePath,
      );
      expect(await get('/a/limited')).toMatchObject({ status: answer, headers: { 'retry-after': '600' } });
      expect((await get('/a/other')).status).toBe(status);
    }
  },
);
