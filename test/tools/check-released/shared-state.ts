import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../../bench/processes.ts';
import { ADMIN_TOKEN, ROOT, token } from '../../support/gateway.ts';
import { sendJson, startUpstream, until } from '../../support/http.ts';
import { startRedis } from '../../support/redis.ts';
import { runCli, startNode } from './builds.ts';

const ROUTES = `version: 1
upstreams:
  api: { url: "\${ORIGIN:-http://127.0.0.1:1}" }
  own: { url: "\${ORIGIN:-http://127.0.0.1:1}", transparent: true }
  metered: { url: "\${ORIGIN:-http://127.0.0.1:1}", budget: 3/1h }
auth: { app: { apiKey: { keys: { app: "\${GATEWAY_ADMIN_TOKEN}" } } } }
routes:
  item: { path: "/items/[id]", methods: [GET, PUT], cache: { ttl: 1h, tags: ["item-\${params.id}"] }, proxy: { upstream: api } }
  step: { path: /step, compose: { a: { upstream: api, cache: 1h } } }
  signed: { path: /signed, signed: true, query: { n: integer }, proxy: { upstream: api } }
  limited: { path: /limited, rateLimit: 3/1h, proxy: { upstream: api } }
  metered: { path: /metered, proxy: { upstream: metered } }
  me: { path: /me, auth: app, cache: 1h, proxy: { upstream: own } }`;

/** A node of the release and one of the working tree, on one Redis. */
export async function checkSharedState(release) {
  const data = { version: 0 };
  const origin = await startUpstream((req, res) =>
    sendJson(res, { ...data, who: req.headers.authorization }),
  );
  const redis = await startRedis();
  const file = join(scratchFolder(), 'routes.yaml');
  writeFileSync(file, ROUTES);
  const env = { GATEWAY_CONFIG: file, REDIS_URL: redis.url, ORIGIN: origin.url };
  const [old, current] = await Promise.all([release.root, ROOT].map((root) => startNode(root, env)));

  const scene = { release, file, data, redis, old, current };
  try {
    for (const check of [checkSignedUrls, checkLimits, checkEntries, checkPurges]) await check(scene);
  } finally {
    await Promise.all([old, current, origin, redis].map((part) => part.close()));
  }
}

async function checkSignedUrls({ release, file, old, current }) {
  const sign = async (root) => (await runCli(root, ['sign', 'signed', 'n=7', '--config', file])).trim();
  const [before, now] = await Promise.all([release.root, ROOT].map(sign));
  assert.equal(now, before);
  for (const node of [old, current])
    for (const path of [before.slice('/api'.length), `/signed?token=${token('signed', { n: 7 })}`])
      assert.equal((await node.request(path)).status, 200);
}

async function checkLimits({ old, current }) {
  for (const [path, refusal] of Object.entries({ '/limited': 429, '/metered': 503 })) {
    const statuses = [];
    for (const node of [old, old, current, current, old]) statuses.push((await node.request(path)).status);
    assert.deepEqual(statuses, [200, 200, 200, refusal, refusal]);
  }
}

async function checkEntries({ release, data, redis, old, current }) {
  const countEntries = async () => (await redis.command('keys', '*:entry:*')).length;
  async function store(node, path, options) {
    const before = await countEntries();
    const { json } = await node.request(path, options);
    await until(async () => (await countEntries()) > before);
    return json;
  }

  for (const [path, writer, reader] of [
    ['/items/a', old, current],
    ['/step', old, current],
    ['/items/b', current, old],
  ]) {
    const stored = await store(writer, path);
    data.version++;
    assert.deepEqual((await reader.request(path)).json, stored, path);
  }

  if (!release.sharesRepliesToCredentials) return;
  // That release stored a reply to one caller's credentials for all, so such an entry must not be used.
  await store(old, '/me', { headers: { 'x-api-key': ADMIN_TOKEN, authorization: 'Bearer ann' } });
  assert.equal((await current.request('/me', { headers: { 'x-api-key': ADMIN_TOKEN } })).json.who, undefined);
}

async function checkPurges({ data, old, current }) {
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
  const purge = (json) => (node) => node.request('/_gateway/purge', { method: 'POST', headers, json });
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
      data.version++;
      await change(writer);
      await until(async () => (await reader.request('/items/a')).json.version === data.version, 5000);
    }
  }
}
