import type { Call } from '../core/call.ts';
import { abandoned } from '../core/deadline.ts';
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
  const { call, idleTimeout } = transaction;
  signal.addEventListener('abort', () => call.deadline.abort(abandoned()), { once: true });
  if (respond) return admitWeb(transaction, name, respond);
  const reply = await transaction.reply();
  return toResponse(call, reply, idleTimeout, (failure) => transaction.end(reply.status, failure));
}
