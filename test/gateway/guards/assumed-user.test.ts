import { afterAll, beforeAll, expect, test } from 'vitest';
import { fromWeb } from '../../../gateway/transport/incoming.ts';
import { answerWeb } from '../../../gateway/transport/web-mount.ts';
import { startGateway } from '../../support/gateway.ts';

const KINDS = ['token', 'key', 'hook', 'nextAuth', 'provider'];
const ROUTES = `
version: 1
publicUrl: http://localhost
functions: functions.js
auth:
  token: { jwt: { secret: "\${SECRET}" } }
  key: { apiKey: { keys: { partner: "\${SECRET}" } } }
  hook: { webhook: { scheme: github, secret: "\${SECRET}" } }
  nextAuth: { authjs: { secret: "\${SECRET}" } }
  provider: { oidc: { issuer: "http://127.0.0.1:1", clientId: app, clientSecret: "\${SECRET}" } }
routes:
${KINDS.map((kind) => `  ${kind}: { path: /${kind}, auth: ${kind}, run: whoAmI }`).join('\n')}
`;

let running;
beforeAll(async () => {
  const files = { 'functions.js': 'export const whoAmI = ({ user }) => user;' };
  running = await startGateway(ROUTES, { env: { SECRET: 's'.repeat(40) }, files });
});
afterAll(() => running.close());

function callAs(assumedClaims, path) {
  const request = new Request(`http://localhost/api${path}`);
  return answerWeb(running.gateway.open({ ...fromWeb(request), assumedClaims }), request.signal);
}

test.each(KINDS)('a call with assumed claims is signed in at the auth entry %s', async (kind) => {
  const claims = { sub: 'ada', role: 'admin' };
  expect(await (await callAs(claims, `/${kind}`)).json()).toEqual(claims);
  expect((await callAs(undefined, `/${kind}`)).status).toBe(401);
});

test("a login's session shows the assumed user", async () => {
  expect(await (await callAs({ sub: 'ada' }, '/auth/session')).json()).toEqual({ user: { sub: 'ada' } });
});

test('gateway.client takes no user', async () => {
  const visitor = { headers: {}, user: { sub: 'ada' }, assumedClaims: { sub: 'ada' } };
  await expect(running.gateway.client(visitor).get('/api/token')).rejects.toMatchObject({ status: 401 });
});
