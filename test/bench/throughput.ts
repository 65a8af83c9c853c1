import assert from 'node:assert/strict';
import { Pool } from 'undici';
import { COMPARISONS, CONTENDERS } from './contenders.ts';
import { inTurn, median, number, ratioRow, spread, table } from './figures.ts';
import { BODY } from './nginx.ts';
import { cpuSeconds, residentMb } from './processes.ts';
import { profile } from './profile.ts';
import { CONNECTIONS, writePaths, wrk } from './wrk.ts';

const WARM_AFTER = 20_000;

/** Measures every contender that `rows` compare, in interleaved rounds. */
export async function measureThroughput(rows, bench) {
  const comparisons = rows.flatMap((row) => COMPARISONS[row]);
  const wanted = comparisons.flatMap(([, ours, theirs]) => [ours, theirs]);
  const names = Object.keys(CONTENDERS).filter((name) => wanted.includes(name));
  const contenders = [];
  for (const name of names) contenders.push(await warmUp(name, bench));
  for (let round = 0; round < bench.rounds; round++) {
    console.error(`Round ${round + 1} of ${bench.rounds}`);
    for (const contender of inTurn(contenders, round)) {
      // V8 shrinks its heap while a server waits for its turn, so each gets an unmeasured second first.
      await run(contender, bench, 1);
      contender.runs.push(await run(contender, bench));
    }
  }
  for (const contender of contenders) {
    await contender.server.close();
    await contender.close?.();
  }
  const each = (name, figure) => contenders[names.indexOf(name)].runs.map((result) => result[figure]);
  return {
    targets: comparisons.map(([work, ours, theirs, least, figure = 'rate']) =>
      ratioRow(work, each(ours, figure), each(theirs, figure), least),
    ),
    details: table(
      ['Server', 'Requests/s', 'Range', 'p99, ms', 'CPU a request, µs', 'Memory, MB'],
      contenders.map(summarise),
    ),
  };
}

export async function profileThroughput(row, bench) {
  const contender = await warmUp(COMPARISONS[row][0][1], bench);
  return profile(contender.server, row, () => run(contender, bench, bench.rounds * bench.seconds));
}

async function warmUp(name, bench) {
  const [label, start] = CONTENDERS[name];
  console.error(`Warming up: ${label}`);
  const contender = { label, runs: [], ...(await start(bench)) };
  const { server, paths, scripted, cached } = contender;
  contender.pathsFile = scripted ? writePaths(paths) : undefined;
  await fetchEach(server, paths, contender.body, contender.headers);
  if (cached) {
    const forged = await server.request(paths[0].replace('token=', 'token=AA'));
    assert.equal(forged.status, 403, `${label} accepted a wrong signature.`);
  }
  // V8 optimises after a number of calls, so a slow server needs longer.
  for (let runs = 0, served = 0; runs < 3 && served < WARM_AFTER; runs++)
    served += (await wrk(server.url + paths[0], bench.seconds, contender.pathsFile, contender)).requests;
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

async function run(contender, bench, seconds = bench.seconds) {
  const { label, server, paths, pathsFile, passes, cached, tallies = {}, check, body = BODY } = contender;
  const before = {};
  for (const [name, read] of Object.entries(tallies)) before[name] = await read();
  const hitsBefore = await bench.origin.hits();
  const cpuBefore = cpuSeconds(server.pid);
  const result = await wrk(server.url + paths[0], seconds, pathsFile, contender);
  const { requests, bytes } = result;
  const cpu = ((cpuSeconds(server.pid) - cpuBefore) / requests) * 1e6;
  const memory = residentMb(server.pid);

  // This also waits out the requests that wrk left under way.
  const sample = await server.request(paths.at(-1), { headers: contender.headers });
  assert.deepEqual([sample.status, sample.text], [200, body], `${label} gave a wrong reply.`);
  if (cached) assert.match(sample.headers['cache-status'], /\bhit\b/i, `${label} missed its cache.`);
  assert.ok(bytes / requests > body.length, `${label} gave short replies.`);
  const hits = (await bench.origin.hits()) - hitsBefore;
  const [least, most] = [requests, requests + 3 * CONNECTIONS].map((count) => count * Number(passes ?? 0));
  assert.ok(hits >= least && hits <= most, `${label}: ${hits} of ${requests} requests reached the origin.`);
  for (const [name, read] of Object.entries(tallies)) {
    const counted = (await read()) - before[name];
    assert.ok(counted >= requests, `${label}: only ${counted} ${name}, of ${requests}.`);
  }
  await check?.(requests);
  return { ...result, cpu, rateOfCpu: 1e6 / cpu, memory };
}

function summarise({ label, runs }) {
  const each = (figure) => runs.map((result) => result[figure]);
  return [
    label,
    number(median(each('rate'))),
    spread(each('rate')),
    number(median(each('p99')), 1),
    number(median(each('cpu'))),
    number(Math.max(...each('memory'))),
  ];
}
