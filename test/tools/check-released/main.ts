import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildIfStale } from '../../../scripts/builds.ts';
import { launchServer, scratchFolder } from '../../bench/processes.ts';
import { ADMIN_TOKEN, ROOT, SIGNING_KEY, token } from '../../support/gateway.ts';
import { freePort, sendJson, startUpstream, until } from '../../support/http.ts';
import { startRedis } from '../../support/redis.ts';
import { buildReleased, hasReleased, RELEASED } from '../../support/released.ts';

// Runs the released commit beside the working tree: programs written against it, and what they stored, must carry on.
if (!hasReleased()) {
  console.log(`Skipped: this checkout's history lacks ${RELEASED}.`);
  process.exit(0);
}
buildIfStale(['package']);
const OLD = buildReleased();

const read = (root, file) => readFileSync(join(root, file), 'utf8');
const KEYS = { GATEWAY_SIGNING_KEY: SIGNING_KEY, GATEWAY_ADMIN_TOKEN: ADMIN_TOKEN };
const cli = (root, args, env) =>
  execFileSync(process.execPath, [join(root, 'dist/cli/main.js'), ...args], {
    cwd: scratchFolder(),
    env: { ...KEYS, ...env },
    encoding: 'utf8',
    stdio: 'pipe',
  });

async function check(what, work) {
  await work();
  console.log(`ok   ${what}`);
}

function assertNoneLost(pattern, textOf) {
  const [before, now] = [OLD, ROOT].map((root) => textOf(root).match(pattern));
  assert.ok(before.length > 0);
  assert.deepEqual(
    before.filter((name) => !now.includes(name)),
    [],
  );
}

await check('exports, commands, flags, variables, error codes and keys are all still there', async () => {
  for (const [name, target] of Object.entries(JSON.parse(read(OLD, 'package.json')).exports)) {
    assert.deepEqual(JSON.parse(read(ROOT, 'package.json')).exports[name], target);
    if (!target.default) continue;
    const [before, now] = await Promise.all(
      [OLD, ROOT].map((root) => import(pathToFileURL(join(root, target.default)))),
    );
    const names = (module) =>
      Object.entries(module).flatMap(([key, value]) => [
        key,
        ...Object.keys(value).map((part) => `${key}.${part}`),
      ]);
    assert.deepEqual(
      names(before).filter((each) => !names(now).includes(each)),
      [],
    );
  }
  const sources = (root) =>
    readdirSync(join(root, 'gateway'), { recursive: true })
      .filter((file) => file.endsWith('.ts'))
      .map((file) => read(root, join('gateway', file)))
      .join('');
  assertNoneLost(/\b(GATEWAY|REDIS)_[A-Z_]+|\bpostern_[a-z_]+/g, sources);
  assertNoneLost(/--[a-z]+|^ {4}[a-z]+: \{/gm, (root) => read(root, 'gateway/cli/commands.ts'));
  assertNoneLost(/\w+: \[\d{3}/g, (root) => read(root, 'gateway/core/errors.ts'));
  const keysIn = (node, path) =>
    typeof node === 'object' && node !== null
      ? Object.entries(node).flatMap(([key, value]) =>
          key === 'properties'
            ? Object.entries(value).flatMap(([name, inner]) => [
                `${path}.${name}`,
                ...keysIn(inner, `${path}.${name}`),
              ])
            : keysIn(value, path),
        )
      : [];
  assertNoneLost(/.+/g, (root) => keysIn(JSON.parse(read(root, 'config/routes.schema.json')), '').join('\n'));
});

await check('its routes files load, and give the same settings, types and OpenAPI', () => {
  const examples = readdirSync(join(OLD, 'config/examples')).map((name) => `config/examples/${name}`);
  for (const name of ['config/routes.yaml', 'test/fixtures/typed/routes.yaml', ...examples]) {
    const file = join(OLD, name);
    const unset = [...read(OLD, name).matchAll(/\$\{([A-Z_]+)\}/g)].map(([, variable]) => variable);
    const env = Object.fromEntries(
      unset.map((variable) => [
        variable,
        variable.endsWith('URL') ? 'https://a.example' : `${variable}-${'x'.repeat(32)}`,
      ]),
    );
    const [before, now] = [OLD, ROOT].map((root) => JSON.parse(cli(root, ['check', file, '--json'], env)));
    const limits = Object.fromEntries(Object.keys(before.limits).map((key) => [key, now.limits[key]]));
    // An image route has gained a parameter and a format.
    const asBefore = (key, value) =>
      key === 'focus' ? undefined : key === 'enum' ? value.filter((each) => each !== 'json') : value;
    assert.equal(JSON.stringify({ ...now, limits }, asBefore), JSON.stringify(before), name);
    for (const command of ['types', 'openapi']) {
      const [was, is] = [OLD, ROOT].map((root) =>
        cli(root, [command, '--config', file])
          .split('\n')
          .map((line) => line.replace(/,$/, '')),
      );
      // Lines may be added, as for a new parameter.
      assert.deepEqual(
        was.filter((line) => !is.includes(line) && !line.includes('format?')),
        [],
        `${command} ${name}`,
      );
    }
  }
});

let version = 0;
const origin = await startUpstream((req, res) => sendJson(res, { version, who: req.headers.authorization }));
const redis = await startRedis();
const file = join(scratchFolder(), 'routes.yaml');
writeFileSync(
  file,
  `version: 1
upstreams:
  api: { url: "${origin.url}" }
  own: { url: "${origin.url}", transparent: true }
  metered: { url: "${origin.url}", budget: 3/1h }
auth: { app: { apiKey: { keys: { app: "\${GATEWAY_ADMIN_TOKEN}" } } } }
routes:
  item: { path: "/items/[id]", methods: [GET, PUT], cache: { ttl: 1h, tags: ["item-\${params.id}"] }, proxy: { upstream: api } }
  step: { path: /step, compose: { a: { upstream: api, cache: 1h } } }
  signed: { path: /signed, signed: true, query: { n: integer }, proxy: { upstream: api } }
  limited: { path: /limited, rateLimit: 3/1h, proxy: { upstream: api } }
  metered: { path: /metered, proxy: { upstream: metered } }
  me: { path: /me, auth: app, cache: 1h, proxy: { upstream: own } }`,
);

async function start(root) {
  const port = await freePort();
  const env = { ...KEYS, GATEWAY_CONFIG: file, REDIS_URL: redis.url, HOST: '127.0.0.1', PORT: String(port) };
  const node = await launchServer([process.execPath, join(root, 'dist/cli/main.js'), 'serve'], port, {
    env,
    cwd: scratchFolder(),
  });
  await until(async () => (await node.request('/api/health')).json.status === 'ok');
  return { root, request: (path, options) => node.request(`/api${path}`, options) };
}
const [old, current] = [await start(OLD), await start(ROOT)];
const entries = async () => (await redis.command('keys', '*:entry:*')).length;

async function store(node, path, options) {
  const before = await entries();
  const { json } = await node.request(path, options);
  await until(async () => (await entries()) > before);
  return json;
}

await check('signed URLs verify both ways', async () => {
  const [before, now] = [OLD, ROOT].map((root) =>
    cli(root, ['sign', 'signed', 'n=7', '--config', file]).trim(),
  );
  assert.equal(now, before);
  for (const node of [old, current])
    for (const path of [before.slice('/api'.length), `/signed?token=${token('signed', { n: 7 })}`])
      assert.equal((await node.request(path)).status, 200);
});

await check('limits and budgets are counted together', async () => {
  for (const [path, refusal] of [
    ['/limited', 429],
    ['/metered', 503],
  ]) {
    const statuses = [];
    for (const node of [old, old, current, current, old]) statuses.push((await node.request(path)).status);
    assert.deepEqual(statuses, [200, 200, 200, refusal, refusal]);
  }
});

await check('entries are shared both ways, except those that may be wrong', async () => {
  for (const [path, writer, reader] of [
    ['/items/a', old, current],
    ['/step', old, current],
    ['/items/b', current, old],
  ]) {
    const stored = await store(writer, path);
    version++;
    assert.deepEqual((await reader.request(path)).json, stored, path);
  }
  await store(old, '/me', { headers: { 'x-api-key': ADMIN_TOKEN, authorization: 'Bearer ann' } });
  assert.equal((await current.request('/me', { headers: { 'x-api-key': ADMIN_TOKEN } })).json.who, undefined);
});

await check('writes and purges cross both ways', async () => {
  const purge = (json) => (node) =>
    node.request('/_gateway/purge', {
      method: 'POST',
      headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
      json,
    });
  const changes = [
    (node) => node.request('/items/a', { method: 'PUT' }),
    purge({ tag: 'item-a' }),
    purge({ route: 'item' }),
    purge({ all: true }),
  ];
  for (const change of changes) {
    for (const [writer, reader] of [
      [old, current],
      [current, old],
    ]) {
      await reader.request('/items/a');
      version++;
      await change(writer);
      await until(async () => (await reader.request('/items/a')).json.version === version, 5000);
    }
  }
});

await Promise.all([origin.close(), redis.close()]);
process.exit(0);
