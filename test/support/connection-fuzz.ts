import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';

const pick = fc.constantFrom;
const AT_ONCE = 12;

/** Header lines that change how Node hands a request over. */
export const MANNERS = {
  plain: '',
  websocket:
    'Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: YWFhYWFhYWFhYWFhYWFhYQ==\r\n',
  h2c: 'Connection: Upgrade\r\nUpgrade: h2c\r\n',
  expect: 'Expect: 100-continue\r\n',
  close: 'Connection: close\r\n',
};

/** The end of a request, from its last header on. */
export const BODIES = {
  none: '\r\n',
  whole: 'Content-Type: application/json\r\nContent-Length: 2\r\n\r\n{}',
  chunked: 'Content-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n',
  short: 'Content-Type: application/json\r\nContent-Length: 9\r\n\r\n{',
};

/** What a client does on one connection, with requests from the generator `request`. */
export function scriptsOf(request) {
  return fc.record({
    writes: fc.array(fc.array(request, { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 3 }),
    pause: pick(0, 1, 10),
    cutShort: pick(0, 0, 0, 1, 20),
    ending: pick('wait', 'wait', 'end', 'destroy', 'resetAndDestroy'),
  });
}

/** Plays a script and gives what came back. With `patience`, a client that waits does so until its first reply. */
async function play(port, { writes, pause, cutShort, ending, patience = 0 }) {
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true, allowHalfOpen: true });
  let received = '';
  socket
    .on('error', () => {})
    .on('data', (data) => {
      received += data.toString('latin1');
    });
  await new Promise((resolve) => socket.once('connect', resolve).once('close', resolve));
  for (const [at, requests] of writes.entries()) {
    const text = requests.join('');
    socket.write(text.slice(0, text.length - (at === writes.length - 1 ? cutShort : 0)), 'latin1');
    await sleep(pause);
  }
  if (ending !== 'wait' && !socket.destroyed) socket[ending]();
  const givesUpAt = performance.now() + patience;
  const isAnswered = () => /HTTP\/1\.1 (?!100)/.test(received) || !socket.readable;
  do await sleep(40);
  while (!isAnswered() && performance.now() < givesUpAt);
  socket.destroy();
  return received;
}

/** Plays the scripts, several at a time, for as long as `check(received, script)` does not return false. */
export async function playAll(port, scripts, check) {
  const queue = scripts.values();
  const work = async () => {
    for (const script of queue) if (check(await play(port, script), script) === false) return;
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
}

export const statusesIn = (received) =>
  Array.from(received.matchAll(/HTTP\/1\.1 (\d{3}) /g), ([, status]) => Number(status));
