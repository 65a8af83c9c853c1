import net from 'node:net';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'undici';
import { open, until } from '../support/http.ts';

export const MB = 2 ** 20;
export const HANG = 20_000;
export const TRUSTED = ['127.0.0.0/24'];
const BLOCK = Buffer.alloc(64 * 1024, 'x');
const ITEM = JSON.stringify({ id: 1, text: 'x'.repeat(1006) });

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
export const catchAll = (name, upstream, more) => ({
  path: `/${name}/[...rest]`,
  proxy: { upstream },
  ...more,
});

/** The headers of a caller whose address no other index has, for a gateway that trusts `TRUSTED`. */
export const nthCaller = (index) => ({
  'x-forwarded-for': `127.${1 + ((index >> 16) % 254)}.${(index >> 8) & 255}.${index & 255}`,
});

export function answerItem(req, res) {
  req.resume().on('end', () => res.setHeader('content-type', 'application/json').end(ITEM));
}

/** A stream of `bytes` bytes that takes no memory. */
export function filler(bytes) {
  function* blocks() {
    for (let left = bytes; left > 0; left -= BLOCK.length) yield BLOCK.subarray(0, left);
  }
  return Readable.from(blocks(), { objectMode: false });
}

/** Writes `piece` every `interval` ms until the other end closes, or for a minute. */
export function drip(stream, piece, interval) {
  let left = 60_000 / interval;
  const timer = setInterval(() => (left-- > 0 ? stream.write(piece) : stream.destroy()), interval);
  stream.once('close', () => clearInterval(timer));
}

/**
 * Keeps `connections` requests under way until it is stopped or has sent `count`. `next(index)` gives undici's
 * options for a request, with `expected` for a status other than 200.
 */
export function startLoad(drill, gateway, next, { connections = 8, count = 50_000_000, ...pacing } = {}) {
  // At full speed, a load that only keeps a drill company would take the cores from the other quick drills.
  const isPaced = pacing.isPaced ?? (drill.quick && connections <= 20);
  const pool = new Pool(gateway.url, { connections, headersTimeout: HANG, bodyTimeout: HANG });
  const tally = { answered: 0, failed: 0, firstFailure: '', slowest: 0, waited: 0 };
  let sent = 0;
  let stopped = false;
  const work = async () => {
    while (!stopped && sent < count && tally.failed < 1000) {
      const { expected = 200, ...options } = next(sent++);
      const startedAt = performance.now();
      try {
        const { statusCode, body } = await pool.request({ method: 'GET', ...options });
        const text = await body.text();
        if (statusCode !== expected) throw new Error(`${statusCode} ${text.slice(0, 200)}`);
      } catch (error) {
        tally.failed++;
        tally.firstFailure ||= `${options.path.slice(0, 80)}: ${error.message}`;
      }
      const time = performance.now() - startedAt;
      tally.answered++;
      tally.slowest = Math.max(tally.slowest, time);
      if (time > 100) tally.waited++;
      if (isPaced) await sleep(25);
    }
    stopped = true;
  };
  const done = Promise.all(times(connections, work)).then(() => pool.destroy());
  const close = () => {
    stopped = true;
    return done;
  };
  return drill.own({
    tally,
    done,
    close,
    async advance(more) {
      const goal = tally.answered + more;
      await until(() => stopped || tally.answered >= goal, 60_000);
    },
    /** Stops, and records a fault if any request failed. */
    async finish() {
      await close();
      const { answered, failed, firstFailure } = tally;
      drill.expect(failed === 0, `${failed} of ${answered} requests failed, first ${firstFailure}`);
      return tally;
    },
  });
}

/** One exchange, whatever comes of it. `outcome` is the status, `broken`, `malformed` or `hung`. */
export async function attempt(gateway, path, { body, onChunk, ...options } = {}) {
  const signal = AbortSignal.timeout(options.patience ?? HANG);
  const startedAt = performance.now();
  const { req, response } = open(gateway.url, path, { signal, maxHeaderSize: 131_072, ...options });
  if (body instanceof Readable) body.pipe(req);
  else req.end(body);
  const result = { headers: {}, bytes: 0, text: '' };
  try {
    const res = await response;
    Object.assign(result, { headers: res.headers, rawHeaders: res.rawHeaders });
    for await (const chunk of res) {
      if (result.bytes < 1000) result.text += chunk.subarray(0, 1000);
      result.bytes += chunk.length;
      await onChunk?.(chunk, result.bytes);
    }
    result.outcome = res.statusCode;
  } catch (error) {
    result.outcome = signal.aborted ? 'hung' : error.code?.startsWith('HPE_') ? 'malformed' : 'broken';
    result.text = error.message;
  }
  req.destroy();
  return { ...result, time: performance.now() - startedAt };
}

/** A bare connection that has sent `text` and reads nothing until it is told to. */
export function connect(drill, gateway, text) {
  const socket = net.connect(gateway.port, '127.0.0.1').on('error', () => {});
  socket.write(text);
  drill.own({ close: () => socket.destroy() });
  return socket.pause();
}

export const requestText = (path, method = 'GET', more = '') =>
  `${method} ${path} HTTP/1.1\r\nhost: 127.0.0.1\r\n${more}\r\n`;

/** For a series of outcomes: `504 ×3, broken ×1`. */
export function tallied(outcomes) {
  const counts = new Map();
  for (const outcome of outcomes) counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
  return [...counts]
    .sort()
    .map((entry) => entry.join(' ×'))
    .join(', ');
}
