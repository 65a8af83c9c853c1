import type { ServerResponse } from 'node:http';
import { discard } from '../core/body.ts';
import type { Reply } from '../core/call.ts';
import { abandoned } from '../core/deadline.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { onceClosed, writeReply } from './node-writer.ts';

/** Answers a request on a Node server. `schedule` says when a reply that is ready gets written. */
export function answerNode(
  transaction: Transaction,
  res: ServerResponse,
  schedule = (write: () => void) => write(),
): void {
  const reply = transaction.reply();
  const onReady = (ready: Reply) => schedule(() => send(transaction, res, ready));
  if (!(reply instanceof Promise)) {
    onReady(reply);
    return;
  }
  abortOnClose(transaction, res);
  void reply.then(onReady);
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
