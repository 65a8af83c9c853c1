import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { ROOT, startGateway } from '../support/gateway.ts';
import { startUpstream } from '../support/http.ts';
import { startRedis } from '../support/redis.ts';

const VERSION = '0.4.5';
/** misses.md says why each of these is missed. Any other that fails used to pass. */
const KNOWN_MISSES = [
  /^age-parse-(prefix-twoline|dup-0|dup-0-twoline|dup-old)$/,
  /^age-parse-(nonnumeric|negative|float|parameter|numeric-parameter)$/,
  /^304-etag-update-response-ETag$/,
  /^stale-close-(must-revalidate|proxy-revalidate|no-cache|s-maxage=2)$/,
  /^(headers-store|304-etag-update-response)-Set-Cookie2?$/,
  /^(method-POST|vary-normalise-(lang-order|lang-select|space)|conditional-lm-fresh-no-lm)$/,
  /^partial-store-partial-/,
];
const { values: flags } = parseArgs({ options: { redis: { type: 'boolean' } } });

const home = join(ROOT, '.cache', `http-cache-tests-${VERSION}`);
const suite = join(home, 'node_modules/http-cache-tests');
if (!existsSync(suite)) {
  mkdirSync(home, { recursive: true });
  writeFileSync(join(home, 'package.json'), '{ "private": true }');
  execFileSync('npm', ['install', '--ignore-scripts', `http-cache-tests@${VERSION}`], {
    cwd: home,
    stdio: 'inherit',
  });
}
const load = (file) => import(pathToFileURL(join(suite, file)).href);

// The suite's own server listens on every interface, so its handlers are mounted on a loopback one.
const handlers = {};
for (const name of ['config', 'test', 'state'])
  handlers[name] = (await load(`server/handle-${name}.mjs`)).default;
const origin = await startUpstream(
  (req, res) => {
    const [, name, ...rest] = req.url.split('?')[0].split('/');
    handlers[name](rest, req, res);
  },
  { streaming: true },
);
// As in the suite's own server: one of its replies ends only when the connection does.
origin.server.keepAliveTimeout = 5000;

const redis = flags.redis ? await startRedis() : undefined;
const gateway = await startGateway(
  `version: 1
basePath: /
upstreams:
  origin: { url: "${origin.url}", transparent: true }
routes:
  all:
    path: /[[...rest]]
    methods: [GET, POST, PUT, DELETE, PATCH, OPTIONS, M-SEARCH]
    cache: upstream
    proxy: { upstream: origin }
`,
  { env: { LOG_LEVEL: 'silent', REDIS_URL: redis?.url ?? '' } },
);

const { default: groups } = await load('tests/index.mjs');
const { runTests, getResults } = await load('client/runner.mjs');
await runTests(groups, createRequire(join(suite, 'cli.mjs'))('node-fetch'), false, gateway.url);
await Promise.all([gateway.close(), origin.close()]);
await redis?.close();

const results = getResults();
const tests = new Map(groups.flatMap((group) => group.tests).map((test) => [test.id, test]));
const faultOf = (id) => {
  const blocker = tests.get(id).depends_on?.find(faultOf);
  if (blocker) return `depends on ${blocker}`;
  return results[id] === true ? undefined : String(results[id]?.[1] ?? 'did not run');
};

for (const kind of ['required', 'optimal']) {
  const counted = [...tests.values()].filter(
    (test) => !test.browser_only && (test.kind ?? 'required') === kind,
  );
  const missed = counted.filter(({ id }) => faultOf(id));
  const passed = counted.length - missed.length;
  console.log(`\n${kind}: ${passed} of ${counted.length}`);
  for (const { id } of missed) {
    const isKnown = KNOWN_MISSES.some((known) => known.test(id));
    console.log(`  ${isKnown ? '' : 'NEW FAILURE '}${id}: ${faultOf(id)}`);
    if (!isKnown) process.exitCode = 1;
  }
}
