// How long a reload of sixty routes takes, from one file and from six.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createGateway } from '../../gateway/index.ts';

const TEAMS = [0, 1, 2, 3, 4, 5];
const ROUTES_PER_TEAM = 10;
const WARM_UP_ROUNDS = 20;
const ROUNDS = 61;
const TOP = 'version: 1\nupstreams: { shop: { url: "http://127.0.0.1:1" } }\n';

const route = (name) => `  ${name}:
    path: /${name}/[id]
    cache: 1m
    rateLimit: 60/1m
    query: { q: { type: string } }
    proxy: { upstream: shop, path: "/${name}/\${params.id}" }
    shape: '{ "name": body.name }'
`;
const routesOf = (team) =>
  Array.from({ length: ROUTES_PER_TEAM }, (_, at) => route(`r${team}-${at}`)).join('');

const dir = mkdtempSync(join(tmpdir(), 'postern-reload-'));
mkdirSync(join(dir, 'teams'));
for (const team of TEAMS) writeFileSync(join(dir, `teams/${team}.yaml`), `routes:\n${routesOf(team)}`);

async function open(name, text) {
  const config = join(dir, `${name}.yaml`);
  writeFileSync(config, TOP + text);
  const gateway = await createGateway({ config, env: { LOG_LEVEL: 'error' }, watch: false });
  return { name, gateway, times: [] as number[] };
}

const layouts = [
  await open('one file', `routes:\n${TEAMS.map(routesOf).join('')}`),
  await open('six files', 'include: [teams/*.yaml]\n'),
];
// In turn, so that a busy moment of the machine slows both alike.
for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
  for (const { gateway, times } of layouts) {
    const start = performance.now();
    if (!gateway.reload()) throw new Error('The reload failed.');
    if (round >= 0) times.push(performance.now() - start);
  }
}
for (const { name, gateway, times } of layouts) {
  const median = times.sort((a, b) => a - b)[Math.floor(ROUNDS / 2)] ?? 0;
  console.log(`${name}: ${Object.keys(gateway.config.routes).length} routes, median ${median.toFixed(1)} ms`);
  await gateway.close();
}
rmSync(dir, { recursive: true });
