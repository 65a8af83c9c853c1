import { setTimeout as sleep } from 'node:timers/promises';
import { median, number } from '../bench/figures.ts';
import { freePort, until } from '../support/http.ts';
import { holdings } from './drill.ts';
import { answerItem, attempt, catchAll, drip, filler, MB, startLoad, tallied, times } from './traffic.ts';

const JSON_HEAD = 'HTTP/1.1 200 OK\r\ncontent-type: application/json\r\n';
const CHUNKED = `${JSON_HEAD}transfer-encoding: chunked\r\n\r\n`;
const CUT = [502, 'broken'];
const STALLED = [504, 'broken'];
const LARGE = 6 * MB;

const sends = (text) => (socket) => socket.end(text);
const whole = (headers = '') => `${JSON_HEAD}content-length: 2\r\n${headers}connection: close\r\n\r\n{}`;
const drips = (start, piece) => (socket) => {
  socket.write(start);
  drip(socket, piece, 50);
};

/** Name: [what the upstream does, the outcomes that are right for a caller]. */
const FAULTS = {
  reset: [(socket) => socket.resetAndDestroy(), [502]],
  closed: [sends(''), [502]],
  hang: [() => {}, [504]],
  garbage: [sends(Buffer.from(times(2000, (n) => (n * 131) % 256))), [502]],
  'half-headers': [sends(JSON_HEAD), [502]],
  'trickled-headers': [drips(`${JSON_HEAD}x-slow: `, 'a'), [504]],
  'huge-headers': [sends(whole(`x-big: ${'a'.repeat(200_000)}\r\n`)), [502]],
  'two-lengths': [sends(whole('content-length: 3\r\n')), [502]],
  'endless-1xx': [drips('', 'HTTP/1.1 102 Processing\r\n\r\n'), [502, 504]],
  'unasked-upgrade': [
    sends('HTTP/1.1 101 Switching\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n'),
    [502],
  ],
  // HTTP allows this one, but undici does not.
  'unasked-continue': [sends(`HTTP/1.1 100 Continue\r\n\r\n${whole()}`), [502]],
  'short-body': [sends(`${JSON_HEAD}content-length: 100\r\n\r\n{}`), CUT],
  'bad-chunk': [sends(`${CHUNKED}2\r\n{}\r\nzz\r\n`), CUT],
  'no-last-chunk': [sends(`${CHUNKED}2\r\n{}\r\n`), CUT],
  'bad-gzip': [sends(whole('content-encoding: gzip\r\n')), CUT],
  'reset-in-body': [
    (socket) => socket.write(`${CHUNKED}1\r\n[\r\n`, () => setTimeout(() => socket.resetAndDestroy(), 50)),
    CUT,
  ],
  'stalled-body': [(socket) => socket.write(`${CHUNKED}1\r\n[\r\n`), STALLED],
};

const OCTETS = 'HTTP/1.1 200 OK\r\ncontent-type: application/octet-stream\r\nconnection: close\r\n';
const NAME = 'attachment; filename="日本 é.txt"';
const large = (head) => (socket) => {
  socket.write(head);
  filler(LARGE).pipe(socket);
};
const isEmptyObject = ({ text }) => text === '{}';

/** Name: [a reply that is unusual but valid, a test of what the caller got]. */
const ODDITIES = {
  'early-hints': [
    sends(`HTTP/1.1 103 Early Hints\r\nlink: </a.css>\r\n\r\nHTTP/1.1 102 Processing\r\n\r\n${whole()}`),
    isEmptyObject,
  ],
  'http-1.0': [sends('HTTP/1.0 200 OK\r\ncontent-type: application/json\r\n\r\n{}'), isEmptyObject],
  duplicates: [
    sends(
      whole(
        'x-a: 1\r\nX-A: 2\r\netag: "a"\r\netag: "b"\r\nvary: a\r\nvary: b\r\nage: 1\r\nage: 2\r\ncontent-type: text/plain\r\nlocation: /a\r\nlocation: /b\r\n',
      ),
    ),
    (reply) => isEmptyObject(reply) && reply.headers['x-a'] === '1, 2',
  ],
  'non-ascii': [
    sends(whole(`content-disposition: ${NAME}\r\nx-name: ${NAME}\r\n`)),
    ({ headers }) =>
      ['content-disposition', 'x-name'].every(
        (name) => Buffer.from(headers[name] ?? '', 'latin1').toString() === NAME,
      ),
  ],
  'object-names': [sends(whole('__proto__: a\r\nconstructor: b\r\n')), isEmptyObject],
  'large-then-close': [large(`${OCTETS}content-length: ${LARGE}\r\n\r\n`), ({ bytes }) => bytes === LARGE],
  'large-until-close': [large(`${OCTETS}\r\n`), ({ bytes }) => bytes === LARGE],
};

/** Routes to `bad` that stream, cache and parse its replies, beside a route to a healthy upstream under load. */
async function arrange(drill, behaviours, timeout, idleTimeout = timeout) {
  const bad = await drill.rawUpstream((socket, path) => behaviours[path.split('/')[1]][0](socket));
  const good = await drill.upstream(answerItem);
  const gateway = await drill.gateway({
    defaults: { timeout, idleTimeout },
    upstreams: {
      bad: { url: bad.url },
      good: { url: good.url },
      gone: { url: `http://127.0.0.1:${await freePort()}` },
    },
    routes: {
      streamed: catchAll('streamed', 'bad'),
      cached: catchAll('cached', 'bad', { cache: '1h' }),
      shaped: catchAll('shaped', 'bad', { shape: 'body' }),
      gone: catchAll('gone', 'gone'),
      good: catchAll('good', 'good', { timeout: '15s', idleTimeout: '15s' }),
    },
  });
  const before = await holdings(gateway);
  const load = startLoad(drill, gateway, () => ({ path: '/api/good/a' }), { connections: 2 });
  async function finish() {
    drill.report(`beside them, ${number((await load.finish()).answered)} requests to a healthy upstream`);
    await drill.settles(gateway, before, good);
  }
  return { gateway, finish };
}

async function faults(drill) {
  const timeout = drill.size(1000, 1500);
  const behaviours = { ...FAULTS };
  const { gateway, finish } = await arrange(drill, behaviours, `${timeout}ms`);
  let slowest = 0;
  const check = async (name, path, right) => {
    // Pairs of callers share a URL, so that on the cached route one joins the other's fetch.
    const replies = await Promise.all(times(drill.size(20, 2), (n) => attempt(gateway, `${path}/${n >> 1}`)));
    // Quick drills share the cores, so the deadline can come before the fault is seen. On the shaped route,
    // a timeout that follows a wait for the CPU is a 503.
    const whenBusy = path.startsWith('/api/shaped/') ? [503, 504] : [504];
    const isRight = ({ outcome }) => right.includes(outcome) || (drill.quick && whenBusy.includes(outcome));
    const outcomes = tallied(replies.map(({ outcome }) => outcome));
    drill.expect(replies.every(isRight), `${name} gave ${outcomes}, not ${right.join(' or ')}.`);
    slowest = Math.max(slowest, ...replies.map(({ time }) => time));
  };
  await check('A refused connection', '/api/gone', [502]);
  for (const route of ['streamed', 'cached', 'shaped']) {
    const each = ([name, [, right]]) =>
      check(`${name} on the ${route} route`, `/api/${route}/${name}`, right);
    await Promise.all(Object.entries(FAULTS).map(each));
  }
  drill.report(`${Object.keys(FAULTS).length + 1} kinds of fault`);
  // A caller may wait out the deadline for headers and then the idle timeout for the body.
  drill.timely('slowest answer', slowest, 2 * timeout + 500);
  for (const name of Object.keys(FAULTS)) {
    behaviours[name] = [sends(whole())];
    const { headers, text } = await attempt(gateway, `/api/cached/${name}/0`);
    const isFresh = text === '{}' && !/\bhit\b/.test(headers['cache-status']);
    drill.expect(isFresh, `Once fixed, ${name} gave "${headers['cache-status']}": ${text.slice(0, 100)}`);
  }
  await finish();
}

async function oddities(drill) {
  const { gateway, finish } = await arrange(drill, ODDITIES, '15s');
  const check = async (path, isRight) => {
    const reply = await attempt(gateway, path, { onChunk: () => sleep(5) });
    const got = `${reply.outcome} with ${reply.bytes} bytes: ${reply.text.slice(0, 100)}`;
    drill.expect(reply.outcome === 200 && isRight(reply), `${path} gave ${got}`);
  };
  const repeats = drill.size(10, 2);
  for (let repeat = 0; repeat < repeats && drill.faults.length === 0; repeat++) {
    const each = ([name, [, isRight]]) =>
      ['streamed', 'cached'].map((route) => check(`/api/${route}/${name}/${repeat >> 1}`, isRight));
    await Promise.all(Object.entries(ODDITIES).flatMap(each));
  }
  drill.report(`${Object.keys(ODDITIES).length} kinds of unusual reply, each to a slow reader`);
  await finish();
}

async function endless(drill) {
  const flood = (socket) => {
    socket.write(`${JSON_HEAD}\r\n`);
    filler(4096 * MB).pipe(socket);
  };
  const behaviours = { flood: [flood], trickle: [drips(CHUNKED, '1\r\n \r\n')] };
  const { gateway, finish } = await arrange(drill, behaviours, '5s', '15s');
  for (const [name, enough] of [
    ['flood', drill.size(500, 30) * MB],
    ['trickle', 50],
  ]) {
    const leave = (_, bytes) => bytes >= enough && Promise.reject(new Error('left'));
    const [parsed, ...streams] = await Promise.all([
      attempt(gateway, `/api/shaped/${name}`),
      ...['streamed', 'cached'].map((route) => attempt(gateway, `/api/${route}/${name}`, { onChunk: leave })),
    ]);
    drill.expect(
      [502, 504].includes(parsed.outcome),
      `An endless ${name} that is parsed gave ${parsed.outcome}.`,
    );
    for (const { text, bytes } of streams)
      drill.expect(text === 'left', `An endless ${name} stopped after ${bytes} bytes: ${text.slice(0, 100)}`);
  }
  drill.atMost('buffers held', (await holdings(gateway)).buffersMb, 50, ' MB');
  await finish();
}

async function deadline(drill) {
  let calls = 0;
  const silent = await drill.rawUpstream(() => calls++);
  const gateway = await drill.gateway({
    upstreams: { silent: { url: silent.url } },
    routes: { slow: catchAll('slow', 'silent', { timeout: '200ms' }) },
  });
  const replies = [];
  // On a busy machine the first deadlines can pass before the call is even sent.
  while (replies.length < 30 && (!drill.quick || calls < 4))
    replies.push(await attempt(gateway, '/api/slow/a'));
  const outcomes = tallied(replies.map(({ outcome }) => outcome));
  drill.expect(outcomes === `504 ×${replies.length}` && calls > 0, `The replies were ${outcomes}.`);
  const taken = replies.map(({ time }) => time);
  drill.expect(Math.min(...taken) >= 195, `One came early, at ${number(Math.min(...taken))} ms.`);
  drill.report(`${outcomes}, median ${number(median(taken), 1)} ms`);
  drill.timely('slowest', Math.max(...taken), 250);
  await until(() => [...silent.sockets].every((socket) => socket.bytesRead === 0));
}

export const upstreamDrills = {
  'upstream-faults': faults,
  'upstream-oddities': oddities,
  'upstream-endless': endless,
  deadline,
};
