import assert from 'node:assert/strict';
import { Pool } from 'undici';
import { COMPARISONS, CONTENDERS } from './contenders.ts';
import { inTurn, median, number, ratioRow, spread, sum, table } from './figures.ts';
import { BODY } from './nginx.ts';
import { cpuSeconds, residentMb } from './processes.ts';
import { profile } from './profile.ts';
import { takeTurns } from './turns.ts';
import { CONNECTIONS, writePaths, wrk } from './wrk.ts';

const WARM_AFTER = 20_000;
const LONGEST_WARM_UP = 10;

/** Measures each pair that `rows` compare. Only that pair is running, with the origin and whatever else it needs. */
export async function measureThroughput(rows, bench) {
  const targets = [];
  const results = new Map();
  for (const [work, ours, theirs, least, figure = 'rate'] of rows.flatMap((row) => COMPARISONS[row])) {
    const runs = [[], []];
    // Two starts of one program can differ by a tenth for as long as they run.
    for (let start = 0; start < bench.starts; start++)
      for (const [side, rounds] of (await compare([ours, theirs], bench)).entries())
        runs[side].push(...rounds);
    const [top, bottom] = runs.map((side) => side.map((result) => result[figure]));
    targets.push(ratioRow(work, top, bottom, least));
    console.error(targets.at(-1).join('  '));
    for (const [side, name] of [ours, theirs].entries())
      results.set(name, [...(results.get(name) ?? []), ...runs[side]]);
  }
  const head = ['Server', 'Requests/s', 'Range', 'CPU a request, µs', 'Memory, MB'];
  return { targets, details: table(head, [...results].map(summarise)) };
}

async function compare(names, bench) {
  const pair = [];
  for (const name of names) pair.push(await warmUp(name, bench));
  // V8 shrinks the heap of a server that waits, so the first round is not counted.
  await run(pair, bench, 1);
  const rounds = [];
  for (let round = 0; round < bench.rounds; round++)
    rounds.push(inTurn(await run(inTurn(pair, round), bench), round));
  for (const contender of pair) {
    await contender.server.close();
    await contender.close?.();
  }
  return pair.map((_, side) => rounds.map((results) => results[side]));
}

export async function profileThroughput(row, bench) {
  const contender = await warmUp(COMPARISONS[row][0][1], bench);
  return profile(contender.server, row, () => run([contender], bench, bench.rounds * bench.seconds));
}

async function warmUp(name, bench) {
  const [label, start] = CONTENDERS[name];
  const contender = { label, ...(await start(bench)) };
  const { server, paths, scripted, cached } = contender;
  contender.pathsFile = scripted ? writePaths(paths, contender.cookies) : undefined;
  await fetchEach(server, paths, contender.body, contender.headers);
  if (cached) {
    const forged = await server.request(paths[0].replace('token=', 'token=AA'));
    assert.equal(forged.status, 403, `${label} accepted a wrong signature.`);
  }
  // V8 optimises after a number of calls, so a slow server needs longer.
  for (let seconds = 0, served = 0; seconds < LONGEST_WARM_UP && served < WARM_AFTER; seconds += 2)
    served += (await wrk(server.url + paths[0], 2, contender.pathsFile, contender)).requests;
  return contender;
}

async function fetchEach(server, paths, expected = BODY, headers = {}) {
  const pool = new Pool(server.url);
  const queue = paths.values();
  const fetchRest = async () => {
    for (const path of queue) {
      const { body } = await pool.request({ method: 'GET', path, headers });
      assert.equal(await body.text(), expected);
    }
  };
  await Promise.all(Array.from({ length: 16 }, fetchRest));
  await pool.close();
}

/** Gives each contender `seconds` of load, in turns. */
async function run(contenders, bench, seconds = bench.seconds) {
  const before = [];
  for (const contender of contenders) before.push(await countsOf(contender));
  const hitsBefore = await bench.origin.hits();
  const loading = Promise.all(
    contenders.map((it) => wrk(it.server.url + it.paths[0], seconds * contenders.length, it.pathsFile, it)),
  );
  const servers = contenders.map(({ server }) => server);
  const awake = servers.length > 1 ? await takeTurns(servers, loading) : [seconds];
  const results = (await loading).map(({ requests, bytes }, side) => {
    const { pid } = servers[side];
    const cpu = ((cpuSeconds(pid) - before[side].cpu) / requests) * 1e6;
    return {
      requests,
      bytes,
      rate: requests / awake[side],
      cpu,
      rateOfCpu: 1e6 / cpu,
      memory: residentMb(pid),
    };
  });

  for (const [side, contender] of contenders.entries()) await verify(contender, results[side], before[side]);
  const hits = (await bench.origin.hits()) - hitsBefore;
  const [least, most] = [0, 3 * CONNECTIONS].map((underWay) =>
    sum(contenders.map(({ passes = 0 }, side) => (results[side].requests + underWay) * Number(passes))),
  );
  const labels = contenders.map(({ label }) => label).join(' and ');
  assert.ok(hits >= least && hits <= most, `${labels}: the origin had ${hits} requests, not ${least}.`);
  return results;
}

async function countsOf({ server, tallies = {} }) {
  const counts = {};
  for (const [name, read] of Object.entries(tallies)) counts[name] = await read();
  return { counts, cpu: cpuSeconds(server.pid) };
}

async function verify(contender, { requests, bytes }, before) {
  const { label, server, paths, headers, cached, check, body = BODY } = contender;
  // This also waits out the requests that wrk left under way.
  const sample = await server.request(paths.at(-1), { headers });
  assert.deepEqual([sample.status, sample.text], [200, body], `${label} gave a wrong reply.`);
  if (cached) assert.match(sample.headers['cache-status'], /\bhit\b/i, `${label} missed its cache.`);
  assert.ok(bytes / requests > body.length, `${label} gave short replies.`);
  for (const [name, count] of Object.entries((await countsOf(contender)).counts)) {
    const counted = count - before.counts[name];
    assert.ok(counted >= requests, `${label}: only ${counted} ${name}, of ${requests}.`);
  }
  await check?.(requests);
}

function summarise([name, runs]) {
  const each = (figure) => runs.map((result) => result[figure]);
  return [
    CONTENDERS[name][0],
    number(median(each('rate'))),
    spread(each('rate')),
    number(median(each('cpu'))),
    number(Math.max(...each('memory'))),
  ];
}
