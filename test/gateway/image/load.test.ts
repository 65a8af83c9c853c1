import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import sharp from 'sharp';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ABANDONED, Deadline } from '../../../gateway/core/deadline.ts';
import { ByteBudget } from '../../../gateway/handlers/image/budget.ts';
import { runJob } from '../../../gateway/handlers/image/engine.ts';
import { Masters } from '../../../gateway/handlers/image/masters.ts';
import { resize } from '../../../gateway/handlers/image/resize.ts';
import { startGateway } from '../../support/gateway.ts';
import { barrier, open, sendJson, startUpstream, until } from '../../support/http.ts';
import { expectQuarters, look, paint, photo, quarters, svg } from './pictures.ts';

let gateway;
let origin;

beforeAll(async () => {
  origin = await startUpstream((_, res) => sendJson(res, { ok: true }));
  const files = { 'pictures/a.jpg': await photo(), 'pictures/a.svg': svg('') };
  for (const name of ['before', 'after'])
    files[`pictures/${name}.tiff`] = await quarters(80, 40).tiff().toBuffer();
  gateway = await startGateway(
    `version: 1
limits: { imageQueue: 2 }
upstreams:
  api: { url: "${origin.url}" }
routes:
  json: { path: /json, proxy: { upstream: api, path: /json } }
  image: { path: "/image/[...file]", timeout: 25s, image: { dir: pictures, widths: [40] } }
`,
    { files },
  );
});
afterAll(() => Promise.all([gateway.close(), origin.close()]));

const PATH = '/api/image/a.jpg?width=40';

/** Takes every worker, and says how many there are. */
async function occupyWorkers() {
  const gate = barrier();
  let running = 0;
  const deadlines = Array.from({ length: 64 }, () => new Deadline(60_000));
  const jobs = deadlines.map((deadline) =>
    runJob(64, deadline, () => {
      running++;
      return gate.opened;
    }).catch(() => {}),
  );
  await until(() => running);
  for (const deadline of deadlines) deadline.abort(ABANDONED);
  await Promise.all(jobs);
  return { running, release: gate.open };
}

test('a flood waits in a bounded queue, then gets 503, while other routes answer', async () => {
  const workers = await occupyWorkers();
  expect(workers.running).toBeLessThan(Number(process.env.UV_THREADPOOL_SIZE ?? 4));
  const refused = [];
  const flood = Array.from({ length: 10 }, () =>
    gateway.request(PATH).then((reply) => {
      if (reply.status === 503) refused.push(reply);
      return reply.status;
    }),
  );
  await until(() => refused.length === 8);
  expect([refused[0].json.code, refused[0].headers['retry-after']]).toEqual(['overloaded', '1']);
  expect((await gateway.request('/api/health')).status).toBe(200);
  expect((await gateway.request('/api/json')).json).toEqual({ ok: true });
  workers.release();
  expect((await Promise.all(flood)).filter((status) => status === 200)).toHaveLength(2);
});

test('clients that leave give up their places', async () => {
  const workers = await occupyWorkers();
  const clients = [1, 2, 3].map(() => open(gateway.url, PATH));
  for (const { req } of clients) req.end();
  expect((await Promise.race(clients.map(({ response }) => response))).statusCode).toBe(503);
  for (const { req } of clients) req.destroy();
  await until(() => gateway.logs().filter(({ status }) => status === 499).length === 2);
  const waiting = [1, 2].map(() => runJob(2, new Deadline(20_000), async () => 'ran'));
  workers.release();
  expect(await Promise.all(waiting)).toEqual(['ran', 'ran']);
});

test('downloads pause when the byte budget is spent, all but the oldest', async () => {
  const budget = new ByteBudget(100);
  const deadline = new Deadline(20_000);
  const [oldest, next] = [{}, {}];
  await budget.take(oldest, 60, deadline);
  await budget.take(next, 30, deadline);
  let admitted = false;
  const paused = budget.take(next, 30, deadline).then(() => {
    admitted = true;
  });
  await budget.take(oldest, 500, deadline);
  await expect(budget.take({}, 1, new Deadline(20))).rejects.toMatchObject({ code: 'upstream_timeout' });
  expect(admitted).toBe(false);
  budget.release(oldest);
  await paused;
});

test.each([
  ['together', 1],
  ['falling', 1],
  ['rising', 2],
])('widths that come %s take %i decodes, and look as they do alone', async (arrival, decodes) => {
  const widths = [100, 200, 300, 400, 600];
  const wave = (n) => 128 + 100 * Math.sin(n);
  const bytes = await paint(900, 600, (x, y) => [wave(x / 9), wave(y / 7), wave((x * y) / 9000), 255])
    .jpeg()
    .toBuffer();
  const job = { sharp, deadline: new Deadline(20_000), maxPixels: 1e6 };
  const masters = new Masters(widths);
  let opened = 0;
  const counting = (input, options) => {
    if (input === bytes && options.autoOrient) opened++;
    return sharp(input, options);
  };
  const make = (key, width, engine) => {
    const order = { width, fit: 'inside', accepted: 'png' };
    const original = { key, read: async () => bytes };
    return masters.withWantedSize(key, order, () =>
      resize({ ...job, sharp: engine }, original, order, masters),
    );
  };
  const results = new Map();
  for (const width of arrival === 'falling' ? widths.toReversed() : widths) {
    results.set(width, make(arrival, width, counting));
    if (arrival !== 'together') await results.get(width);
  }
  await Promise.all(results.values());
  expect(opened).toBe(decodes);
  for (const width of widths) {
    const shared = await look(await results.get(width));
    const alone = await look(await make(`${arrival} alone ${width}`, width, sharp));
    expect(shared.size).toEqual(alone.size);
    const error = shared.data.reduce((sum, value, i) => sum + Math.abs(value - alone.data[i]), 0);
    expect(error / shared.data.length).toBeLessThan(3);
  }
});

test("the handlers and Next's image optimizer share a process", async () => {
  const image = (name) => gateway.request(`/api/image/${name}?width=40&format=png`);
  expectQuarters(await look(await image('before.tiff')));

  const next = createRequire(import.meta.url)('next/dist/server/image-optimizer/transform.js');
  const optimize = async () => {
    const upstream = { buffer: await photo(), etag: 'x' };
    const result = await next.imageOptimizerTransform(upstream, {
      width: 64,
      quality: 75,
      mimeType: 'image/webp',
    });
    expect(result.error).toBeUndefined();
    expect((await look({ status: 200, body: result.buffer })).size).toEqual([64, 32]);
  };
  await optimize();
  const tiff = await readFile(`${gateway.dir}/pictures/after.tiff`);
  await expect(sharp(tiff).metadata(), 'Next blocks the TIFF loader').rejects.toThrow(/unsupported/);

  expectQuarters(await look(await image('after.tiff')));
  expectQuarters(await look(await image('a.jpg')));
  expect((await look(await image('a.svg'))).size).toEqual([40, 40]);
  await optimize();
});
