import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join, parse } from 'node:path';
import { parseArgs } from 'node:util';
import { startGateway, token } from '../../support/gateway.ts';
import { startUpstream } from '../../support/http.ts';
import { findTool } from '../../support/tools.ts';
import { startJudge } from './browser.ts';
import { difference, pixelsOf, splitIcon } from './compare.ts';
import { writeSheet } from './sheet.ts';

const WIDTH = 256;
const ICON_SIZE = 64;
/** The most that a picture may differ from its reference, out of 255. */
const TOLERANCE = { unscaled: 0.5, lossless: 3.5, lossy: 8 };
const ROUTES = `version: 1
defaults: { timeout: 60s }
routes:
  image: { path: "/image/[...file]", signed: true, image: { dir: . } }
  icon: { path: /icon, signed: true, favicon: { allow: ["*"], allowPrivate: [127.0.0.1/32], fallback: false } }
`;

const { positionals, values } = parseArgs({ allowPositionals: true, options: { sheet: { type: 'string' } } });
const [folder] = positionals;
if (!folder || !existsSync(folder)) {
  console.error('Usage: npm run check:images -- FOLDER [--sheet out.png]');
  process.exit(2);
}

const gateway = await startGateway(ROUTES, { env: { LOG_LEVEL: 'error' } });
let servedIcon;
const site = await startUpstream((req, res) =>
  res.end(req.url === '/favicon.ico' ? servedIcon : '<title>Site</title>'),
);
const cells = [];
let judge;
let staged = 0;

try {
  judge = await startJudge(site.url);
  const names = readdirSync(folder, { recursive: true })
    .filter((name) => statSync(join(folder, name)).isFile())
    .filter((name) => !/(^|[\\/])(\.|ico-expected[\\/])|\.(md|txt)$/.test(name));
  for (const name of names.sort()) await checkFile(name, readFileSync(join(folder, name)));
  if (values.sheet && cells.length > 0) await writeSheet(values.sheet, cells);
} finally {
  await Promise.all([judge?.close(), site.close(), gateway.close()]);
}
const failures = cells.filter(({ failed }) => failed).length;
console.log(`\n${cells.length} checks, ${failures} failed`);
process.exitCode = failures > 0 || cells.length === 0 ? 1 : 0;

async function checkFile(name, bytes) {
  if (/\.hei[cf]$/i.test(name)) return record(name, () => checkRefusal(bytes));
  await record(name, (cell) => checkPicture(bytes, cell));
  if (!name.endsWith('.ico')) return;
  const split = splitIcon(bytes);
  const entries = split.length > 0 ? split : [bytes];
  for (const [index, entry] of entries.entries()) {
    const reference = join(folder, 'ico-expected', `${parse(name).name}-${index}.png`);
    await record(`${name} #${index}`, (cell) => checkEntry(entry, reference, cell));
  }
  await record(`${name} favicon`, (cell) => checkFavicon(bytes, entries, cell));
}

async function record(name, check) {
  const cell = { name, failed: false, picture: undefined };
  cells.push(cell);
  try {
    console.log(`ok    ${name}: ${await check(cell)}`);
  } catch (error) {
    cell.failed = true;
    console.log(`FAIL  ${name}: ${error.message}`);
  }
}

function request(bytes, query) {
  const file = `source-${staged++}`;
  writeFileSync(join(gateway.dir, file), bytes);
  return gateway.request(`/api/image/${file}?token=${token('image', { file, ...query })}`);
}

function bodyOf(reply) {
  assert.ok(reply.status === 200, `status ${reply.status}: ${reply.text.slice(0, 200)}`);
  return reply.body;
}

async function checkRefusal(bytes) {
  const { status, text } = await request(bytes, { width: WIDTH });
  assert.ok(status === 422 && text.includes('HEIC'), `expected a 422 that names HEIC, got ${status}`);
  return 'refused by name';
}

/** ImageMagick stands in for the formats that Chromium cannot show, such as TIFF. */
async function referenceFor(bytes, size) {
  const entries = splitIcon(bytes);
  const seen = await judge.render(entries.length === 1 ? entries[0] : bytes, size);
  if (seen) return seen;
  const magick = findTool(['magick', 'convert'], 'apt-get install imagemagick');
  assert.ok(magick, 'Chromium cannot show this file, so there is nothing to compare it with');
  return judge.render(
    execFileSync(magick, ['-[0]', '-auto-orient', 'png:-'], { input: bytes, maxBuffer: 2 ** 30 }),
    size,
  );
}

function within(tolerance, error, reference) {
  assert.ok(error <= tolerance, `differs from ${reference} by ${error.toFixed(2)}, over ${tolerance}`);
  return `${error.toFixed(2)} from ${reference}`;
}

async function checkPicture(bytes, cell) {
  const notes = [];
  for (const [format, tolerance] of [
    ['png', TOLERANCE.lossless],
    ['webp', TOLERANCE.lossy],
  ]) {
    cell.picture = bodyOf(await request(bytes, { width: WIDTH, format }));
    const actual = await pixelsOf(cell.picture);
    const { width, height } = actual;
    const expected = await referenceFor(bytes, { width, height });
    const rightWidth = expected.vector ? WIDTH : Math.min(WIDTH, expected.width);
    const rightHeight = (expected.height * rightWidth) / expected.width;
    assert.ok(
      width === rightWidth && Math.abs(height - rightHeight) <= 1,
      `is ${width}×${height}, not ${rightWidth}×${rightHeight}`,
    );
    notes.push(`${format} ${within(tolerance, difference(actual, expected.pixels, 8), 'Chromium')}`);
  }
  const timing = await judge.timing(bytes);
  assert.deepEqual(await judge.timing(cell.picture), timing);
  return notes.concat(timing ? `${timing.delays.length} different frames` : []).join(', ');
}

async function checkEntry(entry, reference, cell) {
  cell.picture = bodyOf(await request(entry, { format: 'png' }));
  const actual = await pixelsOf(cell.picture);
  const size = { width: actual.width, height: actual.height };
  const given = existsSync(reference);
  const expected = await (given ? pixelsOf(readFileSync(reference)) : judge.render(entry, size));
  assert.deepEqual(size, { width: expected?.width, height: expected?.height });
  return within(
    given ? 0 : TOLERANCE.unscaled,
    difference(actual, expected.pixels, 1),
    given ? 'ico-expected' : 'Chromium',
  );
}

/** The favicon must be a square that shows one of the file's entries, in the middle. */
async function checkFavicon(bytes, entries, cell) {
  servedIcon = bytes;
  cell.picture = bodyOf(
    await gateway.request(`/api/icon?token=${token('icon', { url: site.url, size: ICON_SIZE })}`),
  );
  const actual = await pixelsOf(cell.picture);
  assert.deepEqual([actual.width, actual.height], [ICON_SIZE, ICON_SIZE]);
  const errors = [];
  for (const entry of entries) {
    const href = `data:image/x-icon;base64,${entry.toString('base64')}`;
    const square = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1 1"><image width="1" height="1" href="${href}"/></svg>`;
    const expected = await judge.render(Buffer.from(square), { width: ICON_SIZE, height: ICON_SIZE });
    errors.push(difference(actual, expected.pixels, 16));
  }
  return within(TOLERANCE.lossy, Math.min(...errors), 'Chromium');
}
