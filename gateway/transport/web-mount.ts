import type { Call } from '../core/call.ts';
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
  signal.addEventListener('abort', () => transaction.call.deadline.abort(ABANDONED), { once: true });
  if (respond) return admitWeb(transaction, name, respond);
  return toResponse(transaction, await transaction.reply());
}
