import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { startStandIns } from '../../demo/stand-ins.ts';
import { forThisTest } from '../support/fixture.ts';
import { ADMIN_TOKEN, ROOT, SIGNING_KEY } from '../support/gateway.ts';
import { freePort, request, until } from '../support/http.ts';

test('npm start prints URLs that work, and a signal to npm drains the gateway', async () => {
  const [port, standIns] = await Promise.all([freePort(), forThisTest(startStandIns())]);
  const keys = {
    GATEWAY_SIGNING_KEY: SIGNING_KEY,
    GATEWAY_ADMIN_TOKEN: ADMIN_TOKEN,
    REDIS_URL: '',
    LOG_LEVEL: 'info',
  };
  const env = { ...process.env, ...standIns.env, ...keys, NODE_ENV: 'production' };
  const npm = spawn('npm', ['start', '--', '--port', String(port)], { cwd: ROOT, env, detached: true });
  let isClosed = false;
  npm.on('close', () => (isClosed = true));
  onTestFinished(() => void (isClosed || process.kill(-npm.pid, 'SIGKILL')));
  let output = '';
  npm.stdout.on('data', (data) => (output += data));

  const origin = `http://127.0.0.1:${port}`;
  const [, path] = await until(() => /^ {2}image +http:\/\/[^/]+(\S+)/m.exec(output), 60_000);
  expect((await request(origin, path)).status).toBe(200);

  npm.kill('SIGTERM');
  expect(await once(npm, 'exit')).toEqual([0, null]);
  await until(() => output.includes('"msg":"draining"'));
  await expect(request(origin, '/api/health')).rejects.toThrow();
}, 120_000);
