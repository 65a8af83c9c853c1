import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { sign } from '../../../gateway/sign/index.ts';
import { startGateway } from '../../support/gateway.ts';
import { until } from '../../support/http.ts';
import { KEY, write } from '../../unit/config/support.ts';

const team = (name, path) => `routes: { ${name}: { path: ${path}, run: hello } }`;

test('adding, saving, breaking, fixing and removing an included file each reload', async () => {
  const files = { 'functions.js': 'export const hello = () => "hello";' };
  const running = await startGateway('version: 1\nfunctions: functions.js\ninclude: teams/*.yaml', { files });
  onTestFinished(running.close);
  const file = (name) => join(running.dir, 'teams', name);
  const answers = (path, status) => until(async () => (await running.request(path)).status === status);

  mkdirSync(file(''));
  writeFileSync(file('a.yaml'), team('a', '/first'));
  await answers('/api/first', 200);

  writeFileSync(file('a.yaml'), team('a', '/second'));
  await answers('/api/second', 200);

  // The gateway has never served this file, and must watch it all the same.
  writeFileSync(file('b.yaml'), team('b', 'no-slash'));
  await until(() => running.output().includes('teams/b.yaml:1:22'));
  expect((await running.request('/api/second')).status).toBe(200);
  writeFileSync(file('b.yaml'), team('b', '/third'));
  await answers('/api/third', 200);

  rmSync(file('a.yaml'));
  await answers('/api/second', 404);
  expect((await running.gateway.snapshot()).reloads).toEqual({ ok: 4, failed: 1 });
});

test('postern/sign, with no gateway running, follows an included file', async () => {
  const signedAt = (path) => `routes: { report: { path: ${path}, signed: true, local: true } }`;
  vi.stubEnv('GATEWAY_CONFIG', write('routes.yaml', 'version: 1\ninclude: team.yaml'));
  vi.stubEnv('GATEWAY_SIGNING_KEY', KEY);
  onTestFinished(() => void vi.unstubAllEnvs());
  write('team.yaml', signedAt('/old'));
  expect(await sign('report', {})).toMatch(/^\/api\/old\?/);
  write('team.yaml', signedAt('/newer'));
  expect(await sign('report', {})).toMatch(/^\/api\/newer\?/);
});
