import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startGateway } from '../../support/gateway.ts';
import { until } from '../../support/http.ts';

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
