import { finished, type Readable } from 'node:stream';
import { brokenBody, discard } from '../core/body.ts';
import type { Reply } from '../core/call.ts';
import { ABANDONED } from '../core/deadline.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { type Done, wentQuiet } from './node-writer.ts';
import { allowsBody, headerPairs } from './outgoing.ts';

/** The reply for a host that speaks the Fetch API. */
export function toResponse(transaction: Transaction, reply: Reply): Response {
  const { call, idleTimeout } = transaction;
  const { body } = reply;
  // A Response cannot have a status such as 999, which some sites send. HTTP says to take it as a server's error.
  const status = reply.status > 599 ? 502 : reply.status;
  const done: Done = (failure) => transaction.end(status, failure);
  const init = { status, headers: headerPairs(call, reply) };
  const empty = call.method === 'HEAD' || !allowsBody(status) || status === 205;
  if (!empty && !Buffer.isBuffer(body)) return new Response(toWebStream(body, idleTimeout, done), init);
  discard(body);
  const response = new Response(empty || !Buffer.isBuffer(body) ? null : new Uint8Array(body), init);
  done();
  return response;
}

function toWebStream(body: Readable, idleTimeout: number, done: Done): ReadableStream<Uint8Array> {
  const idle = setTimeout(() => body.destroy(wentQuiet(idleTimeout)), idleTimeout);
  finished(body, { writable: false }, (error) => {
    clearTimeout(idle);
    done(error ? brokenBody(error) : undefined);
  });
  const chunks = body[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const next = await chunks.next();
      if (next.done) return controller.close();
      idle.refresh();
      controller.enqueue(next.value);
    },
    cancel: () => void body.destroy(ABANDONED),
  });
}
