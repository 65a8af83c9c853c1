import type { ServerResponse } from 'node:http';
import { discard } from '../core/body.ts';
import type { Reply } from '../core/call.ts';
import { abandoned } from '../core/deadline.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { onceClosed, writeReply } from './node-writer.ts';

/** Answers a request on a Node server. */
export function answerNode(transaction: Transaction, res: ServerResponse): void {
  const reply = transaction.reply();
  if (!(reply instanceof Promise)) {
    send(transaction, res, reply);
    return;
  }
  abortOnClose(transaction, res);
  void reply.then((ready) => send(transaction, res, ready));
}

export function abortOnClose({ call }: Transaction, res: ServerResponse): void {
  const onClose = () => {
    if (!res.headersSent) call.deadline.abort(abandoned());
  };
  if (isGone(res)) onClose();
  else onceClosed(res, onClose);
}

export function send(transaction: Transaction, res: ServerResponse, reply: Reply): void {
  const { call, idleTimeout } = transaction;
  if (isGone(res)) {
    discard(reply.body);
    const reason = abandoned();
    transaction.end(reason.status, reason);
    return;
  }
  try {
    writeReply(res, call, reply, idleTimeout, (failure) => transaction.end(reply.status, failure));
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
