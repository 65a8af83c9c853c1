import { PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { watchBody } from '../../gateway/core/watched-body.ts';
import { barrier, readAll } from '../support/http.ts';

function watching(watcher, headers = {}) {
  const source = new PassThrough();
  return { source, body: watchBody({ status: 200, headers, body: source }, source, watcher).body };
}

it('holds back the chunk that completes an announced length until the watcher is done', async () => {
  const gate = barrier();
  const { source, body } = watching({ onEnd: () => gate.opened }, { 'content-length': '4' });
  const received = [];
  body.on('data', (chunk) => received.push(String(chunk)));
  source.write('ab');
  await nextTurn();
  source.end('cd');
  await nextTurn();
  expect(received).toEqual(['ab']);
  gate.open();
  await nextTurn();
  expect([received, body.readableEnded]).toEqual([['ab', 'cd'], true]);
});

it.each([
  ['nobody reads', () => undefined, false],
  ['the watcher is busy', (gate) => gate.opened, true],
])('stops taking from its source while %s, and loses nothing', async (_, onChunk, isRead) => {
  const gate = barrier();
  let seen = 0;
  const { source, body } = watching({ onChunk: () => ++seen && onChunk(gate), onEnd() {} });
  const reading = isRead && readAll(body);
  for (let sent = 0; sent < 50; sent++) source.write(Buffer.alloc(64 * 1024));
  source.end();
  await nextTurn();
  expect(seen).toBeLessThan(3);
  gate.open();
  expect((await (reading || readAll(body))).length).toBe(50 * 64 * 1024);
});
