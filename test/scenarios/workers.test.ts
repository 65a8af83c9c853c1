import { describe, expect, onTestFinished, test } from 'vitest';
import { MOUNTS } from '../support/gateway.ts';
import { until } from '../support/http.ts';
import { forThisTest, KEYS, sample, startEcho, workplace } from '../support/ops.ts';
import { hasRedis, startRedis } from '../support/redis.ts';

const ROUTES = `
version: 1
upstreams:
  echo: { url: "\${ECHO}" }
  narrow: { url: "\${ECHO}", concurrency: 4 }
routes:
  open: { path: /open, proxy: { upstream: echo, path: /one } }
  limited: { path: /limited, rateLimit: { limit: 25/1h, onStoreFailure: deny }, proxy: { upstream: echo } }
  cached: { path: /cached, cache: 1h, proxy: { upstream: echo, path: /cached } }
  held: { path: /held, timeout: 1m, proxy: { upstream: narrow, path: /held } }
`;

const WITH_FUNCTIONS = `
version: 1
functions: ./functions.ts
routes:
  who: { path: /who, run: who }
  kept: { path: /kept, cache: 1h, run: who }
`;

const times = (count, make) => Promise.all(Array.from({ length: count }, make));

function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

async function prepare(settings = {}) {
  const [echo, redis] = await Promise.all([forThisTest(startEcho()), forThisTest(startRedis())]);
  const env = { ...KEYS, ECHO: echo.url, REDIS_URL: redis.url, GATEWAY_SHUTDOWN_GRACE: '1m', ...settings };
  return { ...workplace({ 'config/routes.yaml': ROUTES }), echo, env };
}

/** Each request is a connection of its own, and connections go to the two workers in turn. */
async function startNode(settings) {
  const place = await prepare(settings);
  const node = await place.serve(['--workers', '2'], place.env, 2);
  const stats = async () => (await node.admin('stats')).json;
  const whole = () =>
    until(async () => {
      const { totals, redis } = await stats();
      return totals?.processes === 2 && redis === 'up';
    }, 60_000);
  await whole();
  const pids = () => node.logs('listening').map(({ pid }) => pid);
  return { ...place, ...node, stats, whole, pids };
}

describe.skipIf(!hasRedis || MOUNTS.join() === 'in-process')(
  'serve --workers 2',
  { timeout: 120_000 },
  () => {
    test('admits exactly the limit, and any worker reports the sum', async () => {
      const { request, admin, echo } = await startNode();
      const replies = await times(60, () => request('/api/limited'));
      const answered = (wanted) => replies.filter(({ status }) => status === wanted).length;
      expect([answered(200), echo.hits()]).toEqual([25, 25]);
      for (const { text } of await times(4, () => admin('metrics'))) {
        expect(sample(text, 'postern_requests_total{route="limited",status="200"}')).toBe(25);
        expect(sample(text, 'postern_request_duration_seconds_count{route="limited"}')).toBe(60);
        expect(sample(text, 'postern_upstream_duration_seconds_count{upstream="echo"}')).toBe(25);
        expect(sample(text, 'postern_processes')).toBe(2);
      }
    });

    test('a purge reaches every worker', async () => {
      const { request, run, env, url, stats } = await startNode();
      const served = async () =>
        new Set((await times(8, () => request('/api/cached'))).map(({ headers }) => headers['x-call']));
      await until(async () => (await served()) && (await stats()).totals.cacheEntries >= 2);
      const before = await served();
      expect((await run(['purge', '--route', 'cached', '--url', url], env)).stdout).toContain(
        'on every node',
      );
      await until(async () => [...(await served())].every((call) => !before.has(call)));
    });

    test('a saved file and SIGHUP each reload every worker, and count once', async () => {
      const { request, write, child, logs, stats } = await startNode();
      write('config/routes.yaml', ROUTES.replace('/one', '/two'));
      await until(() => logs('reloaded').length === 2);
      for (const { json } of await times(6, () => request('/api/open'))) expect(json.url).toBe('/two');
      child.kill('SIGHUP');
      await until(() => logs('reloaded').length === 4);
      expect((await stats()).reloads).toEqual({ ok: 2, failed: 0 });
    });

    test('a killed worker is replaced, and no counter goes backwards', async () => {
      const { request, stats, whole, pids, output } = await startNode();
      await times(20, () => request('/api/open'));
      const before = await stats();
      process.kill(pids()[0], 'SIGKILL');
      await until(() => pids().length === 3, 60_000);
      await whole();
      expect(output.stderr).toContain('A worker stopped (SIGKILL)');
      await times(20, () => request('/api/open'));
      const after = await stats();
      expect(after.routes.open.statuses).toEqual({ 200: 40 });
      expect(after.upstreams.echo.latency.counts.reduce((a, b) => a + b)).toBe(40);
      expect(after.startedAt).toBe(before.startedAt);
    });

    test("an upstream's concurrency is shared out, and SIGTERM lets calls under way and waiting finish", async () => {
      const { request, child, ended, echo, stats, pids, logs } = await startNode();
      const held = times(12, () => request('/api/held'));
      await until(async () => (await stats()).upstreams.narrow.queued === 8 && echo.hits('/held') >= 4);
      expect(echo.hits('/held')).toBe(4);
      child.kill('SIGTERM');
      await until(() => logs('draining').length === 2);
      expect((await request('/api/health')).status).toBe(503);
      echo.release();
      expect((await held).map(({ status }) => status)).toEqual(Array(12).fill(200));
      expect(await ended).toMatchObject({ code: 0, stderr: '' });
      expect(pids().filter(isRunning)).toEqual([]);
    });

    test('a frozen worker does not hold up the exit for ever', async () => {
      const { child, ended, pids } = await startNode({ GATEWAY_SHUTDOWN_GRACE: '100ms' });
      const [frozen] = pids();
      onTestFinished(() => void (isRunning(frozen) && process.kill(frozen, 'SIGKILL')));
      process.kill(frozen, 'SIGSTOP');
      child.kill('SIGTERM');
      expect(await ended).toMatchObject({ code: 1, stderr: expect.stringContaining('did not stop in time') });
    });

    test('each worker loads the functions, follows a save, and serves on through a broken one', async () => {
      const { serve, write, env } = await prepare();
      const save = (edition) =>
        write('config/functions.ts', `export const who = (): unknown[] => [process.pid, ${edition}];`);
      write('config/routes.yaml', WITH_FUNCTIONS);
      save(1);
      const { request, logs } = await serve(['--workers', '2'], env, 2);
      const answers = async () =>
        new Map((await times(6, () => request('/api/who'))).map(({ json }) => json));
      const bothAt = (edition) =>
        until(async () => [...(await answers()).values()].join() === `${edition},${edition}`);
      await bothAt(1);
      expect((await request('/api/kept')).json[1]).toBe(1);

      save(2);
      await bothAt(2);
      expect((await request('/api/kept')).json[1]).toBe(2);

      save('(');
      await until(() => logs('functions.ts:1:').length === 2);
      await bothAt(2);
    });

    test('a broken functions file is reported once', async () => {
      const { run, write, env } = await prepare();
      write('config/routes.yaml', WITH_FUNCTIONS);
      write('config/functions.ts', '\nexport const who = (;');
      const { code, stderr } = await run(['serve', '--workers', '2', '--port', '0'], env);
      expect([code, stderr.match(/functions\.ts:2:/g)?.length]).toEqual([1, 1]);
    });

    test('a taken port is reported once', async () => {
      const { run, env, echo } = await prepare();
      const { code, stderr } = await run(['serve', '--workers', '2', '--port', String(echo.port)], env);
      expect([code, stderr.match(/already in use/g)?.length]).toEqual([1, 1]);
    });
  },
);
