import { once } from 'node:events';
import { brotliCompressSync, constants, createGzip, gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { readAll, until } from '../../support/http.ts';
import { as, chat, event, metered, usage } from './support.ts';

const ANTHROPIC = '{ reserve: 100, charge: [message.usage.input, usage.output, usage.cached] }';
const GZIP = { 'content-encoding': 'gzip' };
const acceptingGzip = { ...as('ann'), 'accept-encoding': 'gzip, br' };

describe('a metered stream', () => {
  it('passes each piece on as it is before the next is sent, and counts the last number', async () => {
    const { stream, spent } = await metered(chat());
    const { pass, end } = await stream();
    const whole = Buffer.from(
      `: hi\r\n\r\n${event({ text: 'é😀', ...usage(5) })}${event(usage(42))}${event({ usage: null })}`,
    );
    const pieces = [
      whole.subarray(0, 26),
      whole.subarray(26, 70),
      whole.subarray(70),
      Buffer.from([0xff, 10, 10]),
    ];
    for (const piece of pieces) expect(await pass(piece)).toEqual(piece);
    expect(await spent()).toBe(100);
    expect(String(await end('data: [DONE]\n\n'))).toBe('data: [DONE]\n\n');
    expect(await spent()).toBe(42);
  });

  it('keeps the last number of each charge in a list, and sums them', async () => {
    const { stream, spent } = await metered(chat({ cost: ANTHROPIC }));
    const events = [
      { message: { usage: { input: 20 } } },
      { usage: { output: 3 } },
      { usage: { output: 9 } },
    ];
    await (await stream()).end(events.map(event).join(''));
    expect(await spent()).toBe(29);
  });

  it('waits for a charge that is an async function, and keeps the order of events', async () => {
    const slowly = ({ reply }) => new Promise((resolve) => setTimeout(resolve, reply.wait, reply.total));
    const cost = '{ reserve: 100, charge: { run: slowly } }';
    const { stream, spent } = await metered(chat({ cost }), { functions: { slowly } });
    await (await stream()).end(event({ total: 1, wait: 40 }) + event({ total: 2, wait: 0 }));
    expect(await spent()).toBe(2);
  });

  it.each([
    ['lines of JSON', 'application/x-ndjson', ['{"usage":{"total":1}}\n{"usage":', '{"total":8}}']],
    ['one JSON in pieces', 'application/json', ['{"usage":', '{"total":8}}']],
    ['events with no last blank line', 'text/event-stream', ['\uFEFFdata: {"usage":', '{"total":8}}']],
  ])('reads %s', async (_, type, [first, rest]) => {
    const { stream, spent } = await metered(chat());
    const { pass, end } = await stream({ 'content-type': type });
    await pass(first);
    await end(rest);
    expect(await spent()).toBe(8);
  });
});

describe('a stream that is cut', () => {
  const CUTS = {
    'the upstream': async ({ upstream, res }) => {
      upstream.destroy();
      await expect(readAll(res)).rejects.toThrow();
    },
    'the caller': async ({ leave, upstream }) => {
      leave();
      await once(upstream, 'close');
    },
  };

  describe.each(Object.keys(CUTS))('by %s', (who) => {
    it.each([
      ['its reserve before its usage', undefined, { text: 'a' }, 100],
      ['its usage after that', undefined, usage(42), 42],
      ['its reserve while a charge has no number', ANTHROPIC, { message: { usage: { input: 20 } } }, 100],
      ['more, if the others come to more', ANTHROPIC, { message: { usage: { input: 700 } } }, 700],
    ])('costs %s', async (_, cost, sent, expected) => {
      const { stream, gateway, spent } = await metered(chat({ cost }));
      const opened = await stream();
      await opened.pass(event(sent));
      await CUTS[who](opened);
      await until(async () => (await gateway.snapshot()).routes.chat?.costs);
      expect(await spent()).toBe(expected);
    });
  });
});

describe('a compressed stream', () => {
  it('is read, while the caller gets its very bytes at once', async () => {
    const { stream, spent } = await metered(chat());
    const { pass, end } = await stream(GZIP, undefined, acceptingGzip);
    const gzip = createGzip({ flush: constants.Z_SYNC_FLUSH });
    for (const data of [{ text: 'a' }, usage(42)]) {
      await new Promise((resolve) => gzip.write(event(data), resolve));
      const piece = gzip.read();
      expect(await pass(piece)).toEqual(piece);
    }
    await end(await readAll(gzip.end()));
    expect(await spent()).toBe(42);
  });

  it('is read in Brotli too, and where it is decompressed for the caller', async () => {
    const { stream, spent } = await metered(chat());
    await (await stream({ 'content-encoding': 'br' }, undefined, acceptingGzip)).end(
      brotliCompressSync(event(usage(4))),
    );
    expect(String(await (await stream(GZIP)).end(gzipSync(event(usage(5)))))).toBe(event(usage(5)));
    expect(await spent()).toBe(9);
  });

  it('is broken off if its bytes stop short, although the upstream ends it cleanly', async () => {
    const { stream, spent } = await metered(chat());
    const { end } = await stream(GZIP, undefined, acceptingGzip);
    await expect(end(gzipSync(event({ text: 'a' })).subarray(0, -9))).rejects.toThrow();
    expect(await spent()).toBe(100);
  });

  it('is never asked for in a coding that would hide its usage', async () => {
    const { get, origin } = await metered(chat());
    for (const accepted of ['zstd', 'zstd, gzip;q=0.5', '*', 'gzip;q=0, *'])
      await get('/chat', { ...as('ann'), 'accept-encoding': accepted });
    const asked = origin.requests.map(({ headers }) => headers['accept-encoding']);
    expect(asked).toEqual(['identity', 'gzip', 'gzip, br', 'br']);
  });
});

describe('what is over limits.json', () => {
  const top = 'limits: { json: 1kb }';
  const large = { text: 'a'.repeat(300_000), ...usage(900) };

  it.each([
    ['an event before the usage', [large, usage(42)], 42],
    ['an event after a number', [usage(42), large], 100],
  ])('is passed on unread: %s', async (_, events, expected) => {
    const { stream, spent } = await metered(chat(), { top });
    const text = events.map(event).join('');
    expect(String(await (await stream()).end(text))).toBe(text);
    expect(await spent()).toBe(expected);
  });

  it('is passed on unread: a whole reply, however small it is compressed', async () => {
    const { stream, spent, logs } = await metered(chat(), { top });
    const bytes = gzipSync(JSON.stringify(large));
    const { end } = await stream({ ...GZIP, 'content-type': 'application/json' }, undefined, acceptingGzip);
    expect(await end(bytes)).toEqual(bytes);
    expect(await spent()).toBe(100);
    expect(logs).toContainEqual(expect.objectContaining({ cause: 'the reply was over limits.json' }));
  });
});
