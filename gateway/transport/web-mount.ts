import type { Call, MaybePromise, Reply } from '../core/call.ts';
import { ABANDONED } from '../core/deadline.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { admitWeb } from './local-routes.ts';
import { toResponse } from './web-writer.ts';

/** Answers for a host that speaks the Fetch API. With `respond`, only the guards of the local route `name` run first. */
export async function answerWeb(
  transaction: Transaction,
  signal: AbortSignal,
  respond?: (call: Call) => Promise<Response>,
  name = '',
): Promise<Response> {
  if (respond && !signal.aborted) {
    const stopFollowing = follow(signal, transaction);
    return admitWeb(transaction, name, respond).finally(stopFollowing);
  }
  return toResponse(transaction, await replyUnlessAborted(transaction, signal));
}

/** The transaction's reply. A request that is already aborted runs no guard, and reaches no upstream. */
export function replyUnlessAborted(
  transaction: Transaction,
  signal: AbortSignal | null | undefined,
): MaybePromise<Reply> {
  if (!signal) return transaction.reply();
  if (signal.aborted) return transaction.run<Reply>(() => Promise.reject(ABANDONED));
  return followedReply(transaction, signal);
}

async function followedReply(transaction: Transaction, signal: AbortSignal): Promise<Reply> {
  const stopFollowing = follow(signal, transaction);
  const reply = await transaction.reply();
  stopFollowing();

  const { body } = reply;
  if (Buffer.isBuffer(body)) return reply;
  // Aborting the signal must also stop a body that is still streaming. Its reader then sees the error.
  const breakOff = () => body.on('error', () => {}).destroy(ABANDONED);
  signal.addEventListener('abort', breakOff, { once: true });
  body.once('close', () => signal.removeEventListener('abort', breakOff));
  return reply;
}

/**
 * Aborts the call when `signal` aborts. Returns a function that stops listening, since one signal may serve
 * many calls.
 */
function follow(signal: AbortSignal, { call }: Transaction): () => void {
  const abandon = () => call.deadline.abort(ABANDONED);
  signal.addEventListener('abort', abandon, { once: true });
  return () => signal.removeEventListener('abort', abandon);
}
