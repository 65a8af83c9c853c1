import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import sharp from 'sharp';
import { number } from '../bench/figures.ts';
import { writeRoutes } from '../bench/postern.ts';
import { launch, peakResidentMb, scratchFolder } from '../bench/processes.ts';
import { CLI } from '../support/gateway.ts';
import { attempt, catchAll, filler, MB, tallied, times } from './traffic.ts';

const HEAP_CAP = '--max-old-space-size=128';
const JSON_TYPE = { 'content-type': 'application/json' };

const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
const jsonOf = (bytes) => `"${'x'.repeat(bytes - 2)}"`;
const blank = (width, height, more) =>
  sharp({ create: { width, height, channels: 3, background: 'teal', ...more } });

async function makePictures() {
  const dir = scratchFolder();
  const icon = await blank(32, 32).png().toBuffer();
  for (const [name, size] of [
    ['full.png', 25 * MB],
    ['heavy.png', 25 * MB + 1],
  ]) {
    writeFileSync(join(dir, name), icon);
    truncateSync(join(dir, name), size);
  }
  await blank(8000, 6300).png({ compressionLevel: 1 }).toFile(join(dir, 'wide.png'));
  // Sixty frames of one megapixel: a GIF's frames may be smaller than its canvas, here one pixel each.
  const frame = '21f9040001000000' + '2c000000000100010000' + '0202440100';
  const far = '21f9040001000000' + '2ce703e7030100010000' + '0202440100';
  writeFileSync(
    join(dir, 'long.gif'),
    Buffer.from(`474946383961e803e803800000000000ffffff${far}${frame.repeat(59)}3b`, 'hex'),
  );
  return { dir, icon };
}

function answerer(icon) {
  // 1 GB of spaces as 1 MB of gzip members.
  const bomb = Buffer.concat(Array(1024).fill(gzipSync(Buffer.alloc(MB, ' '))));
  const page = (bytes) => `<html><head><script>${'x'.repeat(bytes)}</script><link rel="icon" href="/icon">`;
  const replies = {
    sink: (res) => res.req.resume().on('end', () => res.end()),
    bytes: (res, size) => filler(size).pipe(res.setHeader('content-type', 'application/octet-stream')),
    json: (res, size) => res.writeHead(200, JSON_TYPE).end(jsonOf(size)),
    nested: (res, depth) => res.writeHead(200, JSON_TYPE).end(nested(depth)),
    bomb: (res) => res.writeHead(200, { ...JSON_TYPE, 'content-encoding': 'gzip' }).end(bomb),
    'html-bomb': (res) =>
      res.writeHead(200, { 'content-type': 'text/html', 'content-encoding': 'gzip' }).end(bomb),
    page: (res, size) => res.writeHead(200, { 'content-type': 'text/html' }).end(page(size)),
    icon: (res) => res.end(icon),
    'endless-image': (res) => res.write(icon, () => filler(1024 * MB).pipe(res)),
    hops: (res, left) => (left > 0 ? res.writeHead(302, { location: `/hops/${left - 1}` }) : res).end(),
  };
  return (req, res) => {
    const [, name, amount] = req.url.split(/[/?]/);
    if (replies[name]) replies[name](res, Number(amount));
    else res.writeHead(404).end();
  };
}

/** [input, path, the right outcome, a maker of request options]. Inputs at a limit show that it is not lower. */
function cases(site) {
  const url = (length) => '/api/pass/sink?'.padEnd(length, 'a');
  const send = (body, headers) => () => ({
    method: 'POST',
    headers: { connection: 'keep-alive', ...headers },
    body: typeof body === 'number' ? filler(body) : body,
  });
  const declared = (size) => send(size, { 'content-length': size });
  const json = (text) => send(text, JSON_TYPE);
  return [
    ['URL at 8 kB', url(8192), 200],
    ['URL past 8 kB', url(8193), 414],
    ['URL of 60 kB', url(60_000), 414],
    ['headers of 60 kB', url(20), 431, () => ({ headers: { 'x-big': 'a'.repeat(60_000) } })],
    ['body at 10 MB', url(20), 200, declared(10 * MB)],
    ['body past 10 MB', url(20), 413, declared(10 * MB + 1)],
    ['chunked body of 1 GB', url(20), 413, send(1024 * MB)],
    ['JSON at 5 MB', '/api/parsed/sink', 200, json(jsonOf(5 * MB))],
    ['JSON past 5 MB', '/api/parsed/sink', 413, json(jsonOf(5 * MB + 1))],
    ['chunked JSON of 1 GB', '/api/parsed/sink', 413, send(1024 * MB, JSON_TYPE)],
    ['JSON at 64 levels', '/api/parsed/sink', 200, json(nested(64))],
    ['JSON past 64 levels', '/api/parsed/sink', 400, json(nested(65))],
    ['JSON of 2 million levels', '/api/parsed/sink', 400, json(nested(2_000_000))],
    ['upstream JSON at 5 MB', `/api/shaped/json/${5 * MB}`, 200],
    ['upstream JSON past 5 MB', `/api/shaped/json/${5 * MB + 1}`, 502],
    ['upstream JSON past 64 levels', '/api/shaped/nested/65', 502],
    ['upstream JSON that inflates to 1 GB', '/api/shaped/bomb', 502],
    ['fetched reply that inflates to 1 GB', `/api/fetch?url=${site}/bomb`, 502],
    ['image at 25 MB', '/api/image/full.png?width=32', 200],
    ['image past 25 MB', '/api/image/heavy.png?width=32', 413],
    ['remote image of 1 GB', `/api/remote?width=32&url=${site}/endless-image`, 413],
    ['image past 50 megapixels', '/api/image/wide.png?width=32', 413],
    ['animation past 50 megapixels in all', '/api/image/long.gif?width=32', 413],
    ['icon link within 2 MB of HTML', `/api/favicon?url=${site}/page/${2 * MB - 100}`, 200],
    ['icon link past 2 MB of HTML', `/api/favicon?url=${site}/page/${2 * MB}`, 404],
    ['HTML that inflates to 1 GB', `/api/favicon?url=${site}/html-bomb`, 404],
    ['5 redirects', `/api/fetch?url=${site}/hops/5`, 200],
    ['6 redirects', `/api/fetch?url=${site}/hops/6`, 502],
  ];
}

async function arrange(drill, { dir = scratchFolder(), icon } = {}) {
  const origin = await drill.upstream(answerer(icon));
  const reach = { allow: [origin.host], allowPrivate: ['127.0.0.1/32'] };
  const gateway = await drill.gateway(
    {
      defaults: { timeout: '15s', rateLimit: '100000/1m' },
      upstreams: { origin: { url: origin.url } },
      routes: {
        pass: catchAll('pass', 'origin', { methods: ['GET', 'POST'] }),
        parsed: catchAll('parsed', 'origin', {
          methods: ['POST'],
          body: { schema: { type: ['string', 'array'] } },
        }),
        shaped: catchAll('shaped', 'origin', { shape: '$type(body)' }),
        cached: catchAll('cached', 'origin', { cache: '1h' }),
        fetch: { path: '/fetch', fetch: reach },
        favicon: { path: '/favicon', favicon: { ...reach, fallback: false } },
        image: { path: '/image/[...file]', image: { dir, widths: [32] } },
        remote: { path: '/remote', image: { ...reach, widths: [32] } },
      },
    },
    { nodeFlags: [HEAP_CAP] },
  );
  return { origin, gateway };
}

async function inputs(drill) {
  const { origin, gateway } = await arrange(drill, await makePictures());
  const all = cases(origin.url);
  let slowest = { time: 0 };
  for (const [input, path, right, options] of all) {
    const replies = await Promise.all(times(drill.size(4, 1), () => attempt(gateway, path, options?.())));
    const wrong = replies.find(({ outcome }) => outcome !== right);
    const outcomes = tallied(replies.map(({ outcome }) => outcome));
    drill.expect(!wrong, `${input}: ${outcomes}, not ${right}. ${wrong?.text.slice(0, 200)}`);
    for (const { time } of replies) if (right !== 200 && time > slowest.time) slowest = { input, time };
  }
  drill.report(
    `${all.length} inputs under ${HEAP_CAP}; peak memory ${number(peakResidentMb(gateway.pid))} MB`,
  );
  drill.timely(`slowest refusal (${slowest.input})`, slowest.time, 1000);
}

async function cache(drill) {
  const { gateway } = await arrange(drill);
  for (const [size, isKept] of [
    [8 * MB - 10_000, true],
    [8 * MB + 1, false],
  ]) {
    await attempt(gateway, `/api/cached/bytes/${size}`);
    const { bytes, headers } = await attempt(gateway, `/api/cached/bytes/${size}`);
    const status = headers['cache-status'];
    drill.expect(
      bytes === size && /\bhit\b/.test(status) === isKept,
      `${size} bytes came as ${bytes}, with "${status}".`,
    );
  }
  const count = drill.size(250, 40);
  for (let n = 0; n < count; n++) await attempt(gateway, `/api/cached/bytes/${4 * MB}?${n}`);
  const held = (await gateway.metric('postern_cache_bytes')) / MB;
  drill.expect(held > 100, `The cache holds only ${number(held)} MB.`);
  drill.atMost(`memory cache after ${number(4 * count)} MB of replies`, held, 128, ' MB');
  drill.atMost('buffers held', (await gateway.probe('holdings')).buffersMb, 128 + 16, ' MB');
}

async function routesFile(drill) {
  for (const size of [5 * MB + 1, 500 * MB + 1]) {
    const file = writeRoutes({});
    truncateSync(file, size);
    const startedAt = performance.now();
    const run = drill.own(launch([process.execPath, HEAP_CAP, CLI, 'serve', '--port', 0, '--config', file]));
    const code = await run.exited;
    const text = `${number(size / MB)} MB: exit code ${code}, ${run.output().trim().replace(file, '').slice(0, 200)}`;
    drill.expect(code === 1 && /GATEWAY_CONFIG_MAX_SIZE/.test(run.output()), text);
    drill.report(`a file just past ${number(size / MB)} MB: exit code ${code}`);
    drill.timely('refused in', performance.now() - startedAt, 2000);
  }
}

export const limitDrills = {
  'limits-input': inputs,
  'limits-cache': cache,
  'limits-routes-file': routesFile,
};
