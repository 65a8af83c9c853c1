import type { ServerResponse } from 'node:http';
import { batched } from '../core/batching.ts';
import { discard } from '../core/body.ts';
import type { Reply } from '../core/call.ts';
import { abandoned } from '../core/deadline.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { writeSmallHit, writeSmallReply } from './hit-writer.ts';
import { onceClosed, writeReply } from './node-writer.ts';

/** Given when the server is the gateway's own, so that nothing else has a hand in the response. */
export interface OwnServer {
  keepAlive: number;
}

/** Answers a request on a Node server. */
export function answerNode(transaction: Transaction, res: ServerResponse, own?: OwnServer): void {
  const reply = transaction.reply();
  if (!(reply instanceof Promise)) {
    deliver(transaction, res, reply, own);
    return;
  }
  abortOnClose(transaction, res);
  void reply.then((ready) => deliver(transaction, res, ready, own));
}

function deliver(
  transaction: Transaction,
  res: ServerResponse,
  reply: Reply,
  own: OwnServer | undefined,
): void {
  if (own) batched(() => send(transaction, res, reply, own));
  else send(transaction, res, reply);
}

export function abortOnClose({ call }: Transaction, res: ServerResponse): void {
  const onClose = () => {
    if (!res.headersSent) call.deadline.abort(abandoned());
  };
  if (isGone(res)) onClose();
  else onceClosed(res, onClose);
}

export function send(transaction: Transaction, res: ServerResponse, reply: Reply, own?: OwnServer): void {
  const { call, idleTimeout } = transaction;
  if (isGone(res)) {
    discard(reply.body);
    const reason = abandoned();
    transaction.end(reason.status, reason);
    return;
  }
  try {
    if (own && (writeSmallHit(res, call, reply, own.keepAlive) || writeSmallReply(res, call, reply)))
      transaction.end(reply.status);
    else writeReply(res, call, reply, idleTimeout, (failure) => transaction.end(reply.status, failure));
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
