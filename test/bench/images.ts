import assert from 'node:assert/strict';
import { copyFileSync, readdirSync, rmSync } from 'node:fs';
import { basename, extname, join } from 'node:path';
import sharp from 'sharp';
import { buildReleased } from '../support/released.ts';
import { startMounted } from './contenders.ts';
import { fidelity } from './fidelity.ts';
import { inTurn, mean, median, number, ratioRow, sum, table, verdict } from './figures.ts';
import { startPeer } from './peers.ts';
import { quickToken } from './postern.ts';
import { ONE_ARENA, peakResidentMb, scratchFolder } from './processes.ts';
import { profile } from './profile.ts';

const WIDTHS = [320, 640, 960, 1280, 1920];
const MAX_PHOTOS = 12;
const MAX_BYTES_RATIO = 1.05;

/** Row: a list of [work, batches of widths that are asked for together, the least ratio to ipx]. */
export const IMAGE_WORK = {
  resize: [['Cold resize to 640 px WebP', [[640]], 1.1]],
  srcset: [
    ['Cold five-width `srcset`, asked for at once', [WIDTHS], 1.5],
    ['Cold five-width `srcset`, one width after another', WIDTHS.map((width) => [width])],
  ],
};

export function findPhotos(folder) {
  const names = readdirSync(folder).filter((name) => /\.(?:jpe?g|png|webp)$/i.test(name));
  if (names.length === 0) throw new Error(`There is no JPEG, PNG or WebP file in ${folder}.`);
  if (names.length > MAX_PHOTOS) console.error(`Using the first ${MAX_PHOTOS} of ${names.length} photos.`);
  return names
    .sort()
    .slice(0, MAX_PHOTOS)
    .map((name) => join(folder, name));
}

async function startOurs(bench, name = 'Postern', options = {}) {
  const dir = scratchFolder();
  const image = {
    path: '/image/[...file]',
    signed: { open: ['width'] },
    timeout: '60s',
    rateLimit: '1000000/1h',
    cache: '1d',
    image: { dir, widths: WIDTHS },
  };
  const pathOf = (file, width) =>
    `/api/image/${file}?token=${quickToken({ sub: 'image', file, format: 'webp', quality: 75 })}&width=${width}`;
  return {
    name,
    dir,
    pathOf,
    server: await startMounted({ routes: { image } }, bench, { env: ONE_ARENA, ...options }),
  };
}

async function startIpx({ core }) {
  const dir = scratchFolder();
  const pathOf = (file, width) => `/w_${width},f_webp,q_75/${file}`;
  return { name: 'ipx', dir, pathOf, server: await startPeer('ipx', { PHOTOS: dir, ...ONE_ARENA }, core) };
}

let copies = 0;

/** Times a copy of `photo` under a name never used before, which no cache on either side can know. */
async function coldRun({ name, dir, pathOf, server }, photo, batches) {
  const file = `photo-${++copies}${extname(photo)}`;
  copyFileSync(photo, join(dir, file));
  const replies = [];
  const startedAt = performance.now();
  for (const widths of batches)
    replies.push(...(await Promise.all(widths.map((width) => server.request(pathOf(file, width))))));
  const time = performance.now() - startedAt;
  rmSync(join(dir, file));

  const source = (await sharp(photo).metadata()).autoOrient;
  for (const [index, width] of batches.flat().entries()) {
    const { status, headers, body } = replies[index];
    assert.equal(status, 200, `${name} answered ${status} for ${photo}.`);
    assert.doesNotMatch(headers['cache-status'] ?? '', /\bhit\b/);
    const made = await sharp(body).metadata();
    assert.deepEqual([made.format, made.width], ['webp', Math.min(width, source.width)]);
  }
  return { time, bodies: replies.map(({ body }) => body) };
}

export async function measureImages(rows, bench) {
  const { photos, rounds } = bench;
  const released = await startOurs(bench, 'The release', { mount: 'serve', root: buildReleased() });
  const sides = [await startOurs(bench), await startIpx(bench), released];
  for (const side of sides) for (const photo of photos) await coldRun(side, photo, [[640]]);
  const targets = [];
  const lines = [];
  for (const [work, batches, least] of rows.flatMap((row) => IMAGE_WORK[row])) {
    console.error(work);
    const results = new Map(sides.map((side) => [side, { times: Array(rounds).fill(0), outputs: [] }]));
    for (let round = 0; round < rounds; round++) {
      for (const photo of photos) {
        for (const side of inTurn(sides, round)) {
          const { time, bodies } = await coldRun(side, photo, batches);
          results.get(side).times[round] += time / photos.length;
          if (round === 0) results.get(side).outputs.push({ photo, bodies });
        }
      }
    }
    const [ours, theirs, before] = results.values();
    targets.push(ratioRow(`${work}: speed against ipx`, theirs.times, ours.times, least));
    targets.push(ratioRow('The same, against the release', before.times, ours.times));
    if (batches === IMAGE_WORK.resize[0][1]) targets.push(bytesRow(work, ours, theirs));
    for (const [side, result] of results) lines.push([work, side.name, ...(await summarise(result))]);
  }
  const peaks = sides.map(({ name, server }) => `${name} ${number(peakResidentMb(server.pid))} MB`);
  for (const { server } of sides) await server.close();
  const head = ['Work', 'Server', 'ms a photo', 'kB a photo', 'PSNR at 640 px, dB', 'SSIM at 640 px'];
  const note = `Photos: ${photos.map((photo) => basename(photo)).join(', ')}. Quality 75; widths ${WIDTHS.join(', ')}. Peak memory, with MALLOC_ARENA_MAX=1: ${peaks.join(', ')}.`;
  return { targets, details: `${table(head, lines)}\n\n${note}` };
}

export async function profileImages(row, bench) {
  const side = await startOurs(bench);
  const [[, batches]] = IMAGE_WORK[row];
  await coldRun(side, bench.photos[0], batches);
  return profile(side.server, row, async () => {
    for (let round = 0; round < bench.rounds; round++)
      for (const photo of bench.photos) await coldRun(side, photo, batches);
  });
}

const bytesOf = ({ outputs }) => mean(outputs.map(({ bodies }) => sum(bodies.map((body) => body.length))));

function bytesRow(work, ours, theirs) {
  const ratio = bytesOf(ours) / bytesOf(theirs);
  const target = [`at most ${MAX_BYTES_RATIO}×`, verdict(ratio <= MAX_BYTES_RATIO)];
  return [`${work}: bytes against ipx`, `${number(ratio, 3)}×`, '', ...target];
}

async function summarise(result) {
  const scores = [];
  for (const { photo, bodies } of result.outputs)
    scores.push(await fidelity(photo, bodies[WIDTHS.indexOf(640)] ?? bodies[0]));
  return [
    number(median(result.times)),
    number(bytesOf(result) / 1024, 1),
    number(mean(scores.map(({ psnr }) => psnr)), 2),
    number(mean(scores.map(({ ssim }) => ssim)), 4),
  ];
}
