import { randomUUID } from 'node:crypto';
import { ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Logger } from 'pino';
import { isGatewayError, toGatewayError } from '../core/errors.ts';
import { problemReply } from '../core/problem.ts';
import { logFault } from '../runtime/faults.ts';

/**
 * Runs the handling of one request on a Node server, and catches its errors. Nothing above a listener catches
 * them, so a throw or a rejection would otherwise end the process.
 */
export function contain(log: Logger, client: ServerResponse | Duplex, work: () => unknown): void {
  try {
    const result = work();
    if (result instanceof Promise) result.catch((cause) => giveUp(log, client, cause));
  } catch (cause) {
    giveUp(log, client, cause);
  }
}

/** Answers with a problem where a reply can still be started, and otherwise closes the connection. */
function giveUp(log: Logger, client: ServerResponse | Duplex, cause: unknown): void {
  const requestId = randomUUID();
  if (!isGatewayError(cause)) logFault(log, requestId, cause);
  if (!(client instanceof ServerResponse) || client.headersSent) {
    client.destroy();
    return;
  }
  try {
    const { status, headers, body } = problemReply(toGatewayError(cause), requestId);
    for (const name of client.getHeaderNames()) client.removeHeader(name);
    client.writeHead(status, headers).end(body);
  } catch {
    client.destroy();
  }
}
