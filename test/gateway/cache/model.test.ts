import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import jwt from 'jsonwebtoken';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Flight } from '../../../gateway/cache/flight.ts';
import { forThisTest } from '../../support/fixture.ts';
import { SIGNING_KEY, startGateway } from '../../support/gateway.ts';
import { sendJson, startUpstream, until } from '../../support/http.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';

// Every reply must be one that its caller could have got from the upstream since the last write or purge that covers it.
// And no read may wait for a fetch that a write has overtaken, or for one that began after the next write.

const pick = fc.constantFrom;
const APP_KEY = 'one-key-for-the-whole-app';
const USERS = ['ann', 'bob', 'cy'].map((name) => ({
  name,
  token: jwt.sign({ sub: name }, SIGNING_KEY, { expiresIn: '1h' }),
}));

const settings = fc.record({
  upstream: pick('own', 'third', 'tenants'),
  auth: pick(undefined, 'app', 'users'),
  handler: pick('proxy', 'shape', 'compose', 'step'),
  cache: pick('1h', '1h', 'upstream', false),
  defaults: fc.boolean(),
  says: pick('public', 'private', 'vary'),
  latency: pick(2, 2, 15),
});

function fileFor({ upstream, auth, handler, cache, defaults }, prefix) {
  const target = { upstream, path: '/items/${params.id}' };
  const tags = ['item-${params.id}'];
  const kept = cache && { ttl: cache, tags };
  const handlers = {
    proxy: { cache: kept, proxy: target },
    shape: { cache: kept, proxy: target, shape: 'body' },
    compose: { cache: kept, compose: { a: target }, shape: 'steps.a' },
    step: { cache: cache && '1h', compose: { a: { ...target, cache: kept } }, shape: 'steps.a' },
  };
  const url = '${ORIGIN}';
  return JSON.stringify({
    version: 1,
    redis: { prefix },
    upstreams: {
      own: { url, transparent: true },
      third: { url },
      tenants: { url, forwardHeaders: ['x-tenant'] },
    },
    auth: {
      app: { apiKey: { keys: { app: '${APP_KEY}' } } },
      users: { jwt: { secret: '${GATEWAY_SIGNING_KEY}' } },
    },
    routes: {
      item: {
        path: '/items/[id]',
        auth,
        params: { id: 'integer' },
        query: defaults ? { lang: { default: 'en' } } : undefined,
        ...handlers[handler],
      },
      edit: { path: '/items/[id]', methods: ['PUT'], proxy: { ...target, upstream: 'third' } },
      change: {
        path: '/change/[id]',
        params: { id: 'integer' },
        methods: ['POST'],
        purge: { tags },
        proxy: { ...target, upstream: 'third' },
      },
    },
  });
}

const node = pick(0, 1);
const id = pick(1, 2);
const spelling = pick('#', '0#', '#/', '#?lang=en', '#?lang=fr', '%3#');
const reading = fc.record({ node, id, spelling, user: pick(...USERS), signedIn: fc.boolean() });
const action = fc.oneof(
  { arbitrary: fc.record({ reads: fc.array(reading, { minLength: 1, maxLength: 6 }) }), weight: 5 },
  {
    arbitrary: fc.record({
      write: pick('edit', 'change'),
      node,
      id,
      spelling,
      resets: fc.boolean(),
      during: reading,
    }),
    weight: 2,
  },
  fc.record({ burst: fc.array(fc.tuple(node, node), { minLength: 2, maxLength: 3 }), of: reading }),
  fc.record({ purge: pick('tag', 'route', 'all'), node, id }),
  fc.record({ reload: pick('1h', 'upstream', false) }),
);

function headersFor({ auth }, { user, signedIn }) {
  const headers = { 'x-tenant': user.name, 'x-api-key': auth === 'app' ? APP_KEY : undefined };
  if (auth === 'users' || signedIn) headers.authorization = `Bearer ${user.token}`;
  return JSON.parse(JSON.stringify(headers));
}

/** What the upstream learns of a caller, and builds into its reply. */
function identityFor({ upstream, says }, headers) {
  const tenant = upstream === 'tenants' || (upstream === 'own' && says === 'vary') ? headers['x-tenant'] : '';
  return `${tenant}|${upstream === 'own' ? (headers.authorization ?? '') : ''}`;
}

test.each(hasRedis ? ['two nodes on Redis', 'one node'] : ['one node'])(
  'the cache agrees with its model: %s',
  async (layout) => {
    const redis = layout === 'one node' ? undefined : await forThisTest(startRedis());
    let world;
    const origin = await forThisTest(
      startUpstream((req, res) => {
        const key = Number(/\d+/.exec(req.url)[0]);
        const { says, versions, resets } = world;
        if (req.method !== 'GET') {
          versions[key]++;
          return resets ? req.socket.destroy() : sendJson(res, null);
        }
        const isPrivate = says === 'private' || req.headers.authorization;
        const headers = {
          'cache-control': `${isPrivate ? 'private, ' : ''}max-age=3600`,
          ...(says === 'vary' && { vary: 'X-Tenant' }),
        };
        const reply = { version: versions[key], who: identityFor(world, req.headers), key };
        const answer = () => sendJson(res, reply, 200, headers);
        // Slow enough for a write to overtake it, and in a burst slower than all of its writes.
        if (world.held) world.held.push(answer);
        else setTimeout(answer, world.latency);
      }),
    );
    let runs = 0;
    let hits = 0;
    const follow = vi.spyOn(Flight.prototype, 'follow');
    onTestFinished(() => follow.mockRestore());

    async function run(initial, actions) {
      world = { ...initial, versions: { 1: 0, 2: 0 } };
      const floors = { 1: 0, 2: 0 };
      const prefix = `run${runs++}`;
      const env = { ORIGIN: origin.url, APP_KEY, REDIS_URL: redis?.url ?? '', LOG_LEVEL: 'silent' };
      const start = () => startGateway(fileFor(world, prefix), { env });
      const nodes = await Promise.all(redis ? [start(), start()] : [start()]);
      const at = (index) => nodes[index % nodes.length];
      const spelled = ({ spelling, id }) => spelling.replace('#', id);

      const read = async (reading) => {
        const floor = floors[reading.id];
        const headers = headersFor(world, reading);
        const reply = await at(reading.node).request(`/api/items/${spelled(reading)}`, { headers });
        expect(reply.json).toMatchObject({ key: reading.id, who: identityFor(world, headers) });
        expect(reply.json.version).toBeGreaterThanOrEqual(floor);
        if (reply.headers['cache-status']?.includes('hit')) hits++;
        // A cache further on must be told enough to be as right.
        if (!/private|no-store/.test(reply.headers['cache-control'] ?? 'private')) {
          expect(world.says).not.toBe('private');
          if (!reply.json.who.startsWith('|')) expect(reply.headers.vary).toMatch(/x-tenant/i);
        }
      };

      /** Writes and reads in turn while the upstream answers no read, and then lets it answer them in order. */
      const burst = async (turns, reading) => {
        const sendsToken = world.upstream === 'own' && headersFor(world, reading).authorization;
        const readers = world.cache === '1h' && world.says === 'public' && !sendsToken ? 2 : 1;
        const waves = [];
        world.resets = false;
        for (const [writer, node] of turns) {
          await at(writer).request(`/api/change/${reading.id}`, { method: 'POST' });
          floors[reading.id] = world.versions[reading.id];
          const wave = { answers: [], reads: [], done: 0 };
          waves.push(wave);
          world.held = wave.answers;
          follow.mockClear();
          for (let count = 1; count <= readers; count++) {
            wave.reads.push(read({ ...reading, node }).finally(() => wave.done++));
            await until(() => wave.answers.length + follow.mock.calls.length >= count);
          }
        }
        const furtherCalls = [];
        world.held = furtherCalls;
        for (const wave of waves) {
          for (const answer of wave.answers) answer();
          await until(() => wave.done === readers);
          await Promise.all(wave.reads);
        }
        expect(furtherCalls).toEqual([]);
        world.held = undefined;
      };

      try {
        for (const step of actions) {
          if (step.reads) await Promise.all(step.reads.map(read));
          else if (step.burst) await burst(step.burst, step.of);
          else if (step.write) {
            world.resets = step.resets;
            const [method, path] = step.write === 'edit' ? ['PUT', 'items'] : ['POST', 'change'];
            await Promise.all([
              read({ ...step.during, id: step.id }),
              at(step.node).request(`/api/${path}/${spelled(step)}`, { method }),
            ]);
            floors[step.id] = world.versions[step.id];
          } else if (step.purge) {
            floors[step.id] = ++world.versions[step.id];
            const what = { tag: { tag: `item-${step.id}` }, route: { route: 'item' }, all: { all: true } };
            await at(step.node).gateway.purge(what[step.purge]);
          } else {
            world.cache = step.reload;
            for (const { file, gateway } of nodes) {
              writeFileSync(file, fileFor(world, prefix));
              expect(gateway.reload()).toBe(true);
            }
          }
        }
      } finally {
        await Promise.all(nodes.map((each) => each.close()));
      }
    }

    await fc.assert(fc.asyncProperty(settings, fc.array(action, { minLength: 15, maxLength: 25 }), run), {
      numRuns: Number(process.env.RUNS ?? 40),
      endOnFailure: true,
    });
    expect(hits).toBeGreaterThan(50);
  },
  600_000,
);
