import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/http.ts';
import { inTurn, median, number, ratioRow, spread, table, verdict } from './figures.ts';
import { quickToken, startPostern } from './postern.ts';
import { cpuSeconds, ONE_ARENA, residentMb } from './processes.ts';
import { profile } from './profile.ts';

const STREAMS = 1000;
const EVENTS_A_SECOND = 20;
const TOKENS = 42;
const MAX_ADDED_MS = 20;
const MAX_KB = 100;
const LEAST_RATIO = 0.8;

const HEAD = 'HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n';
const SENT_AT = /"sent":([\d.]+),/g;

/** A chunk as a chat API sends it, with the time at which it was sent. */
function chunkOf(usage) {
  const choices = '[{"index":0,"delta":{"content":" word"},"logprobs":null,"finish_reason":null}]';
  const event = `data: {"id":"chatcmpl-0123456789abcdefghijklmnopqrs","object":"chat.completion.chunk","sent":${performance.now().toFixed(3)},"model":"a-small-model","choices":${choices},"usage":${usage}}\n\n`;
  return `${event.length.toString(16)}\r\n${event}\r\n`;
}

const METERING = {
  concurrency: { limit: 2, by: 'user' },
  rateLimit: { limit: '200000/1d', by: 'user', cost: { reserve: 2000, charge: 'usage.total_tokens' } },
};

function routesFor(url, metering) {
  const chat = { path: '/chat', auth: 'users', idleTimeout: '1h', proxy: { upstream: 'model' }, ...metering };
  return {
    auth: { users: { jwt: { secret: '${GATEWAY_SIGNING_KEY}' } } },
    upstreams: { model: { url, concurrency: STREAMS } },
    routes: { chat },
  };
}

/** Both ends of many streams, on bare sockets and in this process, so that one clock times each event. */
class Streams {
  #sources = [];
  #callers = [];
  #delays = [];
  #provider = net.createServer({ noDelay: true }, (socket) => {
    socket.on('error', () => {}).once('data', () => this.#sources.push(socket) && socket.write(HEAD));
  });

  async listen() {
    await once(this.#provider.listen({ port: 0, host: '127.0.0.1', backlog: STREAMS }), 'listening');
    return this.#provider.address().port;
  }

  /** Opens streams until there are `count`, each for a user of its own. */
  async open(port, count) {
    while (this.#callers.length < count) {
      const token = quickToken({ sub: `user${this.#callers.length}`, exp: 2 ** 32 });
      const socket = net.connect(port, '127.0.0.1').setEncoding('latin1');
      this.#callers.push(socket.on('error', () => {}));
      socket.write(`GET /api/chat HTTP/1.1\r\nhost: 127.0.0.1\r\nauthorization: Bearer ${token}\r\n\r\n`);
      assert.match((await once(socket, 'data'))[0], /^HTTP\/1.1 200/);
      this.#timeEvents(socket);
    }
  }

  #timeEvents(socket) {
    let rest = '';
    socket.on('data', (data) => {
      const text = rest + data;
      const end = text.lastIndexOf('\n') + 1;
      rest = text.slice(end);
      for (const [, sentAt] of text.slice(0, end).matchAll(SENT_AT))
        this.#delays.push(performance.now() - sentAt);
    });
  }

  /** Sends events, evenly spread, and gives the delay of each. It fails unless all arrive. */
  async send(seconds) {
    const sources = this.#sources;
    const perMs = (sources.length * EVENTS_A_SECOND) / 1000;
    const total = sources.length * EVENTS_A_SECOND * seconds;
    const startedAt = performance.now();
    this.#delays = [];
    for (let sent = 0; sent < total; await sleep(1)) {
      const due = Math.min(total, (performance.now() - startedAt) * perMs);
      for (; sent < due; sent++) sources[sent % sources.length].write(chunkOf('null'));
    }
    await until(() => this.#delays.length === total);
    return { delays: this.#delays, rate: total / ((performance.now() - startedAt) / 1000) };
  }

  endWithUsage() {
    for (const source of this.#sources) source.write(`${chunkOf(`{"total_tokens":${TOKENS}}`)}0\r\n\r\n`);
  }

  close() {
    for (const socket of [...this.#callers, ...this.#sources]) socket.destroy();
    this.#provider.close();
  }
}

async function startSide(name, core, metering) {
  const streams = new Streams();
  const port = await streams.listen();
  const options = { core, env: ONE_ARENA, probed: true };
  const server = metering && (await startPostern(routesFor(`http://127.0.0.1:${port}`, metering), options));
  const memory = async () => {
    if (!server) return { heldMb: 0, residentMb: 0 };
    const resident = residentMb(server.pid);
    const { heapMb, buffersMb } = await server.probe('holdings');
    return { heldMb: heapMb + buffersMb, residentMb: resident };
  };
  // One stream first, so that code which is loaded on first use is not counted for the others.
  await streams.open(server?.port ?? port, 1);
  const before = await memory();
  await streams.open(server?.port ?? port, STREAMS);
  await streams.send(2);
  const kbEach = async () => {
    const after = await memory();
    const each = (kind) => ((after[kind] - before[kind]) * 1024) / (STREAMS - 1);
    return { held: each('heldMb'), resident: each('residentMb') };
  };
  return { name, streams, server, kbEach, rates: [], p99s: [], microseconds: [] };
}

async function measureRound(side, seconds) {
  const cpu = () => (side.server ? cpuSeconds(side.server.pid) : 0);
  const before = cpu();
  const { delays, rate } = await side.streams.send(seconds);
  side.microseconds.push(((cpu() - before) * 1e6) / delays.length);
  side.p99s.push(Float64Array.from(delays).sort()[Math.floor(delays.length * 0.99)]);
  side.rates.push(rate);
}

/** A thousand event streams through one core, metered and not, against the same streams with no gateway. */
export async function measureStreams(_, { core, rounds, seconds }) {
  console.error(`Streams, for ${3 * (rounds * seconds + 2)} s`);
  const direct = await startSide('No gateway', core, undefined);
  const plain = await startSide('Unmetered', core, {});
  const metered = await startSide('Metered', core, METERING);
  const sides = [direct, plain, metered];
  for (let round = 0; round < rounds; round++)
    for (const side of inTurn(sides, round)) await measureRound(side, seconds);
  for (const side of sides) side.kb = await side.kbEach();

  metered.streams.endWithUsage();
  await until(async () => (await metered.server.metric('postern_cost_total')) === STREAMS * TOKENS);
  for (const { streams, server } of sides) {
    await server?.close();
    streams.close();
  }

  const added = metered.p99s.map((p99, round) => p99 - direct.p99s[round]);
  const work = `${number(STREAMS)} metered streams of ${EVENTS_A_SECOND} events a second`;
  const { resident } = metered.kb;
  const head = [
    'Streams',
    'Events a second',
    '99th percentile, ms',
    'CPU an event, µs',
    'Resident kB each',
    'Held kB each',
  ];
  const figuresOf = ({ name, rates, p99s, microseconds, kb }) => [
    name,
    number(median(rates)),
    ...[median(p99s), median(microseconds), kb.resident, kb.held].map((value) => number(value, 1)),
  ];
  return {
    targets: [
      [
        `${work}: added at the 99th percentile`,
        `${number(median(added), 1)} ms`,
        spread(added, 1),
        `under ${MAX_ADDED_MS} ms`,
        verdict(median(added) < MAX_ADDED_MS),
      ],
      [
        'The same: resident memory for each',
        `${number(resident)} kB`,
        '',
        `under ${MAX_KB} kB`,
        verdict(resident < MAX_KB),
      ],
      ratioRow(
        'The same: events for each second of CPU, against unmetered',
        plain.microseconds,
        metered.microseconds,
        LEAST_RATIO,
      ),
    ],
    details: table(head, sides.map(figuresOf)),
  };
}

export async function profileStreams(row, { core, seconds }) {
  const { server, streams } = await startSide('Metered', core, METERING);
  return profile(server, row, () => streams.send(3 * seconds));
}
