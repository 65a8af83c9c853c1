import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import jwt from 'jsonwebtoken';
import { describe, expect, test } from 'vitest';
import { COMMANDS } from '../../gateway/cli/commands.ts';
import { ADMIN_TOKEN, MOUNTS, SIGNING_KEY, token } from '../support/gateway.ts';
import { freePort, until } from '../support/http.ts';
import { forThisTest, KEYS, startEcho, workplace } from '../support/ops.ts';

const UPSTREAM_KEY = 'the-key-for-an-upstream-0123456789';
const STACK = /\n\s+at /;

const ROUTES = `
version: 1
upstreams:
  echo:
    url: \${ECHO}
    query: { appid: "\${UPSTREAM_KEY}" }
    headers: { x-key: "\${UPSTREAM_KEY}" }
auth:
  users: { jwt: { jwks: "\${ECHO}/keys", issuer: us, audience: app } }
routes:
  like:
    path: /like/[post]
    signed: true
    rateLimit: 50/1m
    cache: { ttl: 1h, tags: [likes] }
    query: { note: { type: string } }
    proxy: { upstream: echo, path: "/posts/\${params.post}" }
  me: { path: /me, auth: users, proxy: { upstream: echo, path: "/users/\${user.sub}" } }
  held: { path: /held, timeout: 1m, proxy: { upstream: echo, path: /held } }
`;

async function setUp(env = '') {
  const echo = await forThisTest(startEcho());
  const dotEnv = `ECHO=${echo.url}\nUPSTREAM_KEY=${UPSTREAM_KEY}\n${env}`;
  return { ...workplace({ 'config/routes.yaml': ROUTES, '.env': dotEnv }), echo, dotEnv };
}

describe.skipIf(MOUNTS.join() === 'in-process')('postern', { timeout: 90_000 }, () => {
  test.each([...COMMANDS.keys()])('%s has help, and exits with 2 on an unknown flag', async (name) => {
    const { run } = workplace();
    const [help, mistake] = await Promise.all([run([name, '--help']), run([name, '--colour'])]);
    expect(help).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(`^Usage: postern ${name}`),
      stderr: '',
    });
    expect(mistake).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining('--colour') });
    expect(mistake.stderr).toContain(`postern ${name} --help`);
  });

  test('lists its commands, and gives its version', async () => {
    const { run } = workplace();
    const [help, none, unknown, version] = await Promise.all(
      [['--help'], [], ['constructor'], ['--version']].map((args) => run(args)),
    );
    expect([help.code, none.code, unknown.code, version.code]).toEqual([0, 2, 2, 0]);
    for (const name of COMMANDS.keys()) expect(help.stdout).toContain(`  ${name} `);
    expect(unknown.stderr).toContain('"constructor" is not a command');
    expect(version.stdout).toMatch(/^\d+\.\d+\.\d+/);
  });

  test('keygen prints 32 new random bytes', async () => {
    const { run } = workplace();
    const [one, other] = await Promise.all([run(['keygen']), run(['keygen'])]);
    expect(one.stdout).toMatch(/^[\w-]{43}\n$/);
    expect(other.stdout).not.toBe(one.stdout);
  });

  describe('serve', () => {
    test('says that a port is taken', async () => {
      const { run, echo } = await setUp();
      const { code, stderr } = await run(['serve', '--port', String(echo.port)]);
      expect(code).toBe(1);
      expect(stderr).toMatch(new RegExp(`^Port ${echo.port} on 127.0.0.1 is already in use.*\n$`));
    });

    test.each([
      [['--port', 'http'], KEYS, 2, 'The port must be a whole number'],
      [['routes.yaml'], KEYS, 2, '--config'],
      [['--config', 'absent.yaml'], KEYS, 1, 'absent.yaml'],
      [['--next'], KEYS, 1, '--next needs Next'],
      [['--workers', '2'], KEYS, 1, '--workers needs REDIS_URL'],
      [[], {}, 1, 'postern keygen'],
      [[], { ...KEYS, LOG_LEVEL: 'loud' }, 1, 'LOG_LEVEL'],
      [[], { ...KEYS, GATEWAY_SHUTDOWN_GRACE: '8' }, 1, 'GATEWAY_SHUTDOWN_GRACE'],
    ])('refuses to start, and says why (%#: %j)', async (args, env, code, why) => {
      const result = await (await setUp()).run(['serve', ...args], { PORT: '0', ...env });
      expect(result).toMatchObject({ code, stderr: expect.stringContaining(why) });
      expect(result.stderr).not.toMatch(STACK);
    });

    test('makes the secrets that it lacks, keeps them to itself, and uses them again', async () => {
      const { serve, run, dir } = await setUp();
      const env = { GATEWAY_SECRETS_FILE: join(dir, 'data/secrets.env') };
      const first = await serve([], env);
      const kept = readFileSync(env.GATEWAY_SECRETS_FILE, 'utf8');
      const secrets = kept.match(/(?<==).{43}$/gm);
      expect(secrets).toHaveLength(2);
      expect(statSync(env.GATEWAY_SECRETS_FILE).mode & 0o777).toBe(0o600);
      const url = (await run(['sign', 'like', 'post=1'], env)).stdout.trim();
      first.child.kill('SIGINT');
      const { code, stdout, stderr } = await first.ended;
      expect(code).toBe(0);
      for (const secret of secrets) expect(stdout + stderr).not.toContain(secret);

      expect((await (await serve([], env)).request(url)).status).toBe(200);
      expect(readFileSync(env.GATEWAY_SECRETS_FILE, 'utf8')).toBe(kept);
    });

    test('rotates keys through .env and SIGHUP, and keeps the old ones if the new are unusable', async () => {
      const [next, nextToken] = ['n'.repeat(32), 't'.repeat(32)];
      const keys = (signing, admin) => `GATEWAY_SIGNING_KEY=${signing}\nGATEWAY_ADMIN_TOKEN=${admin}\n`;
      const { serve, write, dotEnv } = await setUp(keys(SIGNING_KEY, ADMIN_TOKEN));
      const { child, request, admin, logs } = await serve([], {});
      const accepted = async (signing, adminToken) => {
        const before = logs('reloaded').length;
        write('.env', dotEnv + keys(signing, adminToken));
        child.kill('SIGHUP');
        await until(() => logs('reloaded').length > before);
        const urls = [SIGNING_KEY, next].map(
          (key) => `/api/like/1?token=${jwt.sign({ post: '1', sub: 'like' }, key)}`,
        );
        const replies = [...urls.map((url) => request(url)), admin('stats'), admin('stats', nextToken)];
        return (await Promise.all(replies)).map(({ status }) => status);
      };
      expect(await accepted('too-short', nextToken)).toEqual([200, 403, 200, 401]);
      expect(await accepted(`${next},${SIGNING_KEY}`, ADMIN_TOKEN)).toEqual([200, 200, 200, 401]);
      expect(await accepted(next, nextToken)).toEqual([403, 200, 401, 200]);
    });

    test('on SIGTERM, says that it is draining, finishes what is under way and exits with 0', async () => {
      const { serve, echo } = await setUp('GATEWAY_SHUTDOWN_GRACE=1m');
      const { child, request, ended, logs } = await serve();
      expect((await request('/api/health')).json).toEqual({ status: 'ok' });
      const held = request('/api/held');
      await until(() => echo.hits('/held'));
      child.kill('SIGTERM');
      await until(() => logs('draining').length);
      expect(await request('/api/health')).toMatchObject({ status: 503, text: '{"status":"draining"}' });
      echo.release();
      expect((await held).status).toBe(200);
      expect((await ended).code).toBe(0);
      expect(logs('request')).toContainEqual(expect.objectContaining({ route: 'held', status: 200 }));
    });

    test('cuts what outlasts the grace period', async () => {
      const { serve, echo } = await setUp('GATEWAY_SHUTDOWN_GRACE=300ms');
      const { child, request, ended } = await serve();
      const held = request('/api/held').catch(({ code }) => code);
      await until(() => echo.hits('/held'));
      child.kill('SIGTERM');
      expect([await held, (await ended).code]).toEqual(['ECONNRESET', 0]);
    });
  });

  test('sign prints a URL that the gateway accepts, and names what is wrong with any other', async () => {
    const { run, serve } = await setUp();
    const { stdout } = await run(['sign', 'like', 'post=7', 'note=a&b=ç +', '--expires', '1h']);
    const claims = jwt.verify(stdout.trim().split('token=')[1], SIGNING_KEY);
    expect(claims).toMatchObject({ sub: 'like', post: '7', note: 'a&b=ç +' });
    expect(claims.exp * 1000 - Date.now()).toBeGreaterThan(3_500_000);
    expect((await (await serve()).request(stdout.trim())).json.url).toMatch(/^\/posts\/7\?/);

    expect(await run(['sign', 'me'], KEYS)).toEqual({
      code: 0,
      stdout: '/api/me\n',
      stderr: expect.stringContaining('not a signed route'),
    });

    for (const [args, env, code, why] of [
      [['liek'], KEYS, 1, 'like, me, held'],
      [['like'], KEYS, 1, 'post'],
      [['like', 'post'], KEYS, 2, 'name=value'],
      [['like', 'post=1', '--expires', '60'], KEYS, 2, '--expires'],
      [['like', 'post=1'], {}, 1, 'postern keygen'],
    ]) {
      const result = await run(['sign', ...args], env);
      expect(result).toEqual({ code, stdout: '', stderr: expect.stringContaining(why) });
    }
  });

  test('purge empties the cache of a running gateway, and says why when it cannot', async () => {
    const { run, serve, echo } = await setUp();
    const { url, request } = await serve();
    const env = { ...KEYS, PORT: new URL(url).port };
    const like = () => request(`/api/like/1?token=${token('like', { post: '1' })}`);
    await like();
    for (const args of [
      ['--route', 'like'],
      ['--tag', 'likes'],
      ['--all', '--url', `${url}/api/`],
    ]) {
      expect(await run(['purge', ...args], env)).toMatchObject({
        code: 0,
        stdout: expect.stringMatching(/^Purged/),
      });
      await like();
    }
    expect(echo.hits()).toBe(4);

    for (const [args, settings, code, why] of [
      [['--all', '--tag', 'a'], env, 2, 'exactly one'],
      [['--route', 'liek'], env, 1, 'one of the routes: like, me, held'],
      [['--all'], { PORT: env.PORT }, 1, 'GATEWAY_ADMIN_TOKEN is not set'],
      [['--all'], { ...env, GATEWAY_ADMIN_TOKEN: 'wrong' }, 1, '401'],
      [['--all'], { ...env, PORT: String(await freePort()) }, 1, 'No gateway answered'],
    ]) {
      const result = await run(['purge', ...args], settings);
      expect(result).toEqual({ code, stdout: '', stderr: expect.stringContaining(why) });
    }
    await like();
    expect(echo.hits()).toBe(4);
  });

  test('explain shows the route, guards, cache key and upstream call, with no secret and no connection', async () => {
    const { run, echo } = await setUp();
    const env = { ...KEYS, REDIS_URL: `redis://127.0.0.1:${echo.port}` };
    const explain = (...args) => run(['explain', ...args], env);
    const like = await explain('get', `/api/like/7?token=${token('like', { post: '7' })}`);
    expect(like.code).toBe(0);
    for (const line of [
      /^Route +like .*\/api\/like\/\[post\]$/m,
      /^Guards +limit 50\/1m by ip\n +signed$/m,
      /^Cache key +like@\S+/m,
      new RegExp(`^Upstream +GET ${echo.url}/posts/7\\?appid=\\*\\*\\*$`, 'm'),
      /x-key: \*\*\*$/m,
    ]) {
      expect(like.stdout).toMatch(line);
    }
    const me = await explain('GET', '/api/me', '-H', 'Authorization: Bearer a-login-token');
    expect(me).toMatchObject({ code: 0, stdout: expect.stringContaining('auth users (jwt)') });
    for (const secret of [UPSTREAM_KEY, SIGNING_KEY, ADMIN_TOKEN, 'a-login-token']) {
      expect(like.stdout + like.stderr + me.stdout + me.stderr).not.toContain(secret);
    }

    for (const [args, refusal] of [
      [['GET', '/api/like/7'], '403 signature_missing'],
      [['POST', '/api/me'], '405 method_not_allowed'],
      [['GET', '/api/nowhere'], '404 not_found'],
      [['GET', '/me'], 'Every route is under /api.'],
    ]) {
      expect(await explain(...args)).toMatchObject({ code: 1, stdout: expect.stringContaining(refusal) });
    }
    expect(echo.sockets.ever).toBe(0);
  });
});
