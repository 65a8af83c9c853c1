import { expect, test } from 'vitest';
import { entryTrust } from '../../../gateway/cache/first-release.ts';
import { forThisTest } from '../../support/fixture.ts';
import { SIGNING_KEY } from '../../support/gateway.ts';
import { startUpstream } from '../../support/http.ts';
import { startNode } from './support.ts';

const ROUTES = `
upstreams:
  api: { url: "\${ORIGIN}", headers: { x-api-key: "\${GATEWAY_SIGNING_KEY}" } }
  own: { url: "\${ORIGIN}", transparent: true }
auth: { users: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}" } } }
routes:
  plain: { path: /plain, cache: 1h, proxy: { upstream: api } }
  open: { path: /open, cache: 1h, proxy: { upstream: own } }
  guarded: { path: /guarded, auth: users, cache: 1h, proxy: { upstream: own } }
  shaped: { path: /shaped, cache: 1h, proxy: { upstream: api }, shape: body }
  page: { path: /page, auth: users, cache: 1h, compose: { a: { upstream: api, cache: 1h }, b: { upstream: own, cache: 1h } } }`;

test.each([
  ['plain', {}, true],
  ['open', {}, true],
  ['page.a', {}, true],
  ['plain', { vary: ['accept'], headers: { link: '</next>' } }, true],
  ['guarded', {}, false],
  ['shaped', {}, false],
  ['page', {}, false],
  ['page.b', {}, false],
  ['open', { vary: ['x-forwarded-host'] }, false],
  ['plain', { headers: { link: '<https://api.example/next>' } }, false],
  ['plain', { headers: { 'x-echo': SIGNING_KEY } }, false],
])("the first release's entry for %s with %j is used: %s", async (name, fields, expected) => {
  const origin = await forThisTest(startUpstream((_, res) => res.end()));
  const { config, services } = (await startNode(ROUTES, origin)).gateway.version;
  const [routeName, step] = name.split('.');
  const route = Object.values(config.routes).find((each) => each.name === routeName);
  const trusts = entryTrust(services, route, step);
  const entry = { vary: [], headers: {}, ...fields };
  expect([trusts({ ...entry, revision: 1 }), trusts({ ...entry, revision: 2 })]).toEqual([expected, true]);
});
