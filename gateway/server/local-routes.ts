import type { ServerResponse } from 'node:http';
import type { Call, MaybePromise, Reply } from '../core/call.ts';
import { GatewayError } from '../core/errors.ts';
import { addVary, listOf } from '../http/headers.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { abortOnClose, send } from './node-mount.ts';
import { toResponse } from './web-writer.ts';

/** Runs the guards of the local route `name`. Gives the refusal or preflight answer, or nothing to go on. */
function runGuards(transaction: Transaction, name: string): MaybePromise<Reply | undefined> {
  const { run, pipeline, route } = transaction.endpoint;
  return transaction.run((call) => {
    if (!pipeline) return run(call);
    if (route?.name === name && route.handler.kind === 'local') return pipeline.admit(call);
    const cause = new Error(
      `The app guards "${name}" here, but that is not the local route that this path matches.`,
    );
    throw new GatewayError('internal_error', "The app's route and the routes file disagree; see the log.", {
      cause,
    });
  });
}

/** The app may set its own, but one that forgets must not leave a user's reply to shared caches. */
function defaultHeaders(call: Call): Record<string, string> {
  return call.user || call.expiresAt !== undefined ? { 'cache-control': 'private, no-cache' } : {};
}

export async function admitNode(
  transaction: Transaction,
  name: string,
  res: ServerResponse,
): Promise<Call | undefined> {
  const { call } = transaction;
  abortOnClose(transaction, res);
  const early = await runGuards(transaction, name);
  if (early) {
    send(transaction, res, early);
    return undefined;
  }
  for (const [header, value] of Object.entries({ ...defaultHeaders(call), ...call.replyHeaders })) {
    res.setHeader(header, value);
  }
  if (res.destroyed) transaction.end(499);
  else res.once('close', () => transaction.end(res.statusCode));
  return call;
}

export async function admitWeb(
  transaction: Transaction,
  name: string,
  respond: (call: Call) => Promise<Response>,
): Promise<Response> {
  const { call, idleTimeout } = transaction;
  const early = await runGuards(transaction, name);
  if (early) return toResponse(call, early, idleTimeout, () => transaction.end(early.status));
  let status = 500;
  try {
    const own = await respond(call);
    const response = new Response(own.body, own);
    const { headers } = response;
    for (const [header, value] of Object.entries(defaultHeaders(call)))
      if (!headers.has(header)) headers.set(header, value);
    for (const [header, value] of Object.entries(call.replyHeaders)) {
      headers.set(
        header,
        header === 'vary' ? listOf(headers.get('vary') ?? '').reduce(addVary, value) : value,
      );
    }
    status = response.status;
    return response;
  } finally {
    transaction.end(status);
  }
}
