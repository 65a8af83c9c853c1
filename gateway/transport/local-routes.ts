import type { ServerResponse } from 'node:http';
import type { Call, MaybePromise, Reply } from '../core/call.ts';
import { GatewayError } from '../core/errors.ts';
import { isSafeMethod } from '../http/headers.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { abortOnClose, send } from './node-mount.ts';
import { addedHeader } from './outgoing.ts';
import { toResponse } from './web-writer.ts';

/**
 * Runs the guards of the local route `name`. Returns a refusal or a preflight's reply, or undefined to go on.
 */
function runGuards(transaction: Transaction, name: string): MaybePromise<Reply | undefined> {
  const { run, pipeline, route } = transaction.endpoint;
  return transaction.run((call) => {
    if (!pipeline) return run(call);
    if (route?.name === name && pipeline.traits.isLocal) return pipeline.admit(call);
    const cause = new Error(
      `The app guards "${name}" here, but that is not the local route that this path matches.`,
    );
    throw new GatewayError('internal_error', "The app's route and the routes file disagree; see the log.", {
      cause,
    });
  });
}

/**
 * Marks a user's reply private unless the app sets its own `Cache-Control`, so that shared caches do not keep
 * it.
 */
function defaultHeaders(call: Call): Record<string, string> {
  const { user, signedUrl } = call.verified;
  return user || signedUrl?.expiresAt !== undefined ? { 'cache-control': 'private, no-cache' } : {};
}

/**
 * Makes the function that purges after a local route's write. The app may have acted unless it answers with a
 * 4xx.
 */
function invalidationOf({ call, endpoint }: Transaction) {
  const invalidate = isSafeMethod(call.method) ? undefined : endpoint.pipeline?.invalidate;
  if (!invalidate) return undefined;
  return (status: number, read: (name: string) => string | undefined) => {
    const headers = { location: read('location'), 'content-location': read('content-location') };
    return invalidate(call, { status, headers }, status >= 500);
  };
}

/** Makes the reply's end wait for `work`, which starts when the app ends it. */
function holdEnd(res: ServerResponse, work: () => Promise<unknown> | undefined): void {
  const { end } = res;
  let done: Promise<unknown> | undefined;
  res.end = (...args: unknown[]) => {
    done ??= work();
    if (!done) return Reflect.apply(end, res, args);
    done.then(() => res.writableEnded || Reflect.apply(end, res, args)).catch((error) => res.destroy(error));
    return res;
  };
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
  for (const [header, value] of Object.entries({ ...defaultHeaders(call), ...call.forReply.headers })) {
    res.setHeader(header, value);
  }
  const invalidate = invalidationOf(transaction);
  transaction.releasePipeline();
  if (invalidate) holdEnd(res, () => invalidate(res.statusCode, (name) => res.getHeader(name)?.toString()));
  if (res.destroyed) transaction.end(499);
  else res.once('close', () => transaction.end(res.statusCode));
  return call;
}

export async function admitWeb(
  transaction: Transaction,
  name: string,
  respond: (call: Call) => Promise<Response>,
): Promise<Response> {
  const { call } = transaction;
  const early = await runGuards(transaction, name);
  if (early) return toResponse(transaction, early);
  let status = 500;
  let named: Headers | undefined;
  try {
    const own = await respond(call);
    const response = new Response(own.body, own);
    const { headers } = response;
    for (const [header, value] of Object.entries(defaultHeaders(call)))
      if (!headers.has(header)) headers.set(header, value);
    const given = Object.fromEntries(headers);
    for (const header in call.forReply.headers) headers.set(header, addedHeader(call, given, header) ?? '');
    status = response.status;
    named = headers;
    return response;
  } finally {
    await invalidationOf(transaction)?.(status, (name) => named?.get(name) ?? undefined);
    transaction.end(status);
  }
}
