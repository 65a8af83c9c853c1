import { mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startGateway } from '../../support/gateway.ts';
import { until } from '../../support/http.ts';
import { forThisTest, sample, startEcho } from '../../support/ops.ts';

const routes = (version) => `
version: 1
upstreams:
  steady: { url: "\${STEADY}", budget: 100000/1h }
  moving: { url: "\${MOVING}/${version}" }
routes:
  kept: { path: /kept, cache: 1h, rateLimit: 3/1h, proxy: { upstream: steady, path: /kept } }
  direct: { path: /direct, proxy: { upstream: steady, path: /direct } }
  changed: { path: /changed, proxy: { upstream: moving, path: /x } }
  cached: { path: /cached, cache: 1h, proxy: { upstream: steady, path: /cached/${version} } }
`;

async function setUp(source = routes('one')) {
  const steady = await forThisTest(startEcho());
  const moving = await forThisTest(startEcho());
  const env = { STEADY: steady.url, MOVING: moving.url };
  const running = await forThisTest(startGateway(source, { env }));
  const version = async () => (await running.request('/api/changed')).json.url.split('/')[1];
  const stats = async () => (await running.admin('stats')).json;
  function reloadWith(text) {
    writeFileSync(running.file, text);
    return running.gateway.reload();
  }
  return { ...running, steady, moving, version, stats, reloadWith };
}

describe('a change is noticed', () => {
  test('when the file is written in place', async () => {
    const { file, version, logs } = await setUp();
    writeFileSync(file, routes('two'));
    await until(async () => (await version()) === 'two');
    expect(logs()).toContainEqual(expect.objectContaining({ msg: 'routes file reloaded', routes: 4 }));
  });

  test('each time an editor renames a new file over it', async () => {
    const { file, version, stats } = await setUp();
    for (const name of ['two', 'six']) {
      writeFileSync(`${file}~`, routes(name));
      renameSync(`${file}~`, file);
      await until(async () => (await version()) === name);
    }
    expect((await stats()).reloads).toEqual({ ok: 2, failed: 0 });
  });

  test('when a link above it is swapped, as Kubernetes does for a ConfigMap', async () => {
    const dir = mkdtempSync(join(tmpdir(), 'postern-map-'));
    onTestFinished(() => rmSync(dir, { recursive: true }));
    function publish(name) {
      mkdirSync(join(dir, name));
      writeFileSync(join(dir, name, 'routes.yaml'), routes(name));
      symlinkSync(name, join(dir, '..next'));
      renameSync(join(dir, '..next'), join(dir, '..data'));
    }
    publish('one');
    symlinkSync('..data/routes.yaml', join(dir, 'routes.yaml'));
    const { version, stats } = await setUp({ file: join(dir, 'routes.yaml') });
    for (const [old, name] of [
      ['one', 'two'],
      ['two', 'six'],
    ]) {
      publish(name);
      rmSync(join(dir, old), { recursive: true });
      await until(async () => (await version()) === name);
    }
    expect((await stats()).reloads).toEqual({ ok: 2, failed: 0 });
  });
});

test('a request under way finishes on the version it began with, even if its route is gone', async () => {
  const { request, steady, moving, reloadWith } = await setUp(`
version: 1
upstreams:
  old: { url: "\${MOVING}" }
routes:
  slow:
    path: /slow
    compose:
      first: { upstream: old, path: /held }
      second: { upstream: old, path: /second, query: { after: "\${steps.first.url}" } }
    shape: steps.second
`);
  const slow = request('/api/slow');
  await until(() => moving.hits('/held'));
  expect(reloadWith(routes('two'))).toBe(true);
  expect((await request('/api/slow')).status).toBe(404);
  moving.release();
  expect((await slow).json).toEqual({ url: '/second?after=%2Fheld' });
  expect(steady.hits()).toBe(0);
  await until(() => moving.sockets.open === 0);
});

test('untouched routes keep their cache, connections, limits and figures; a changed one starts afresh', async () => {
  const { request, steady, reloadWith, stats } = await setUp();
  for (const path of ['/api/kept', '/api/kept', '/api/cached']) await request(path);
  const connections = steady.sockets.ever;
  reloadWith(routes('two'));

  expect((await request('/api/kept')).headers['cache-status']).toContain('hit');
  expect((await request('/api/kept')).status).toBe(429);
  expect((await request('/api/cached')).json.url).toBe('/cached/two');
  expect(steady.hits('/kept')).toBe(1);
  expect(steady.sockets).toEqual({ open: connections, ever: connections });
  const figures = await stats();
  expect(figures.routes.kept.statuses).toEqual({ 200: 3, 429: 1 });
  expect(figures.upstreams.steady.budget[0].remaining).toBe(100_000 - 3);
});

test('the figures of a route that was removed go with it', async () => {
  const { request, reloadWith, admin } = await setUp();
  await request('/api/direct');
  expect((await admin('metrics')).text).toContain('route="direct"');
  reloadWith(routes('one').replace(/^ {2}direct:.*\n/m, ''));
  expect((await admin('metrics')).text).not.toContain('route="direct"');
});

test.each([
  ['misspelt', (file) => writeFileSync(file, routes('two').replace('cache:', 'cahce:')), /:7:\d+: .*cahce/],
  ['half written', (file) => writeFileSync(file, routes('two').slice(0, -30)), /routes\.yaml:\d+:\d+: /],
  ['empty', (file) => writeFileSync(file, ''), /routes\.yaml:1:1: /],
  ['deleted', (file) => rmSync(file), /routes\.yaml/],
])('a file that is %s leaves the old one serving, and says why until it is mended', async (_, spoil, why) => {
  const { file, version, stats, logs, admin, request } = await setUp();
  spoil(file);
  const { lastLoad } = await until(async () => ((await stats()).lastLoad.ok ? false : stats()));
  expect(lastLoad.error).toMatch(why);
  expect(logs().find(({ level }) => level === 'error').msg).toContain(lastLoad.error);
  expect(await version()).toBe('one');
  expect((await request('/api/health')).json).toEqual({ status: 'ok' });
  expect(sample((await admin('metrics')).text, 'postern_last_reload_successful')).toBe(0);

  writeFileSync(file, routes('two'));
  await until(async () => (await version()) === 'two');
  expect(await stats()).toMatchObject({ lastLoad: { ok: true }, reloads: { ok: 1, failed: 1 } });
});

test('100 reloads under load fail no request and leak no socket', { timeout: 120_000 }, async () => {
  const { request, reloadWith, steady, moving } = await setUp();
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const statuses = new Set();
  let loading = true;
  const clients = ['changed', 'changed', 'changed', 'changed', 'direct', 'direct', 'cached', 'cached'].map(
    async (name) => {
      while (loading) statuses.add((await request(`/api/${name}`, { agent })).status);
    },
  );
  for (let round = 1; round <= 100; round++) {
    expect(reloadWith(routes(`v${round}`))).toBe(true);
    expect((await request('/api/changed', { agent })).json.url).toBe(`/v${round}/x`);
  }
  loading = false;
  await Promise.all(clients);
  expect([...statuses]).toEqual([200]);
  expect(moving.sockets.ever).toBeGreaterThanOrEqual(100);
  expect(steady.sockets.ever).toBeLessThan(50);

  // The newest pool is unused, and an idle connection would outlast this wait, so any left open has leaked.
  reloadWith(routes('last'));
  await until(() => moving.sockets.open === 0);
});
