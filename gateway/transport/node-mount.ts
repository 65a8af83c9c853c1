import type { ServerResponse } from 'node:http';
import { batched } from '../core/batching.ts';
import { discard } from '../core/body.ts';
import type { Reply } from '../core/call.ts';
import { ABANDONED } from '../core/deadline.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { contain } from './boundary.ts';
import { writeSmallHit, writeSmallReply } from './hit-writer.ts';
import { onceClosed, writeReply } from './node-writer.ts';

/** Passed if the server is the gateway's own, so that no other code touches the response. */
export interface OwnServer {
  keepAlive: number;
}

/** Answers a request on a Node server. It never throws. */
export function answerNode(transaction: Transaction, res: ServerResponse, own?: OwnServer): void {
  const { log } = transaction;
  const write = (reply: Reply) => contain(log, res, () => send(transaction, res, reply, own));
  const deliver = own ? (reply: Reply) => batched(() => write(reply)) : write;

  contain(log, res, () => {
    const reply = transaction.answer();
    if (!(reply instanceof Promise)) return deliver(reply);
    abortOnClose(transaction, res);
    void reply.then(deliver, (error) => contain(log, res, () => deliver(transaction.fail(error))));
  });
}

export function abortOnClose({ call }: Transaction, res: ServerResponse): void {
  const onClose = () => {
    if (!res.headersSent) call.deadline.abort(ABANDONED);
  };
  if (isGone(res)) onClose();
  else onceClosed(res, onClose);
}

export function send(transaction: Transaction, res: ServerResponse, reply: Reply, own?: OwnServer): void {
  const { call } = transaction;
  if (isGone(res)) {
    discard(reply.body);
    transaction.end(ABANDONED.status, ABANDONED);
    return;
  }
  try {
    if (own && (writeSmallHit(res, call, reply, own.keepAlive) || writeSmallReply(res, call, reply)))
      transaction.end(reply.status);
    else writeReply(res, transaction, reply);
  } catch (error) {
    // Node refuses some headers that an upstream can send, and the response is unusable after that.
    discard(reply.body);
    res.destroy();
    transaction.end(transaction.fail(error).status);
  }
}

function isGone(res: ServerResponse): boolean {
  return res.destroyed || res.req.socket?.destroyed === true;
}
