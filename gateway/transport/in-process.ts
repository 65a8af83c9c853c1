import { type ClientTransport, clientMethods, type Outgoing } from '../client/methods.ts';
import { expectOk, isTextual, parseText, readData } from '../client/replies.ts';
import type { ApiTypes } from '../client/routes.ts';
import type { InProcessClient, InProcessOptions } from '../client/types.ts';
import { discard } from '../core/body.ts';
import type { Incoming, MaybePromise, Reply, WholeReply } from '../core/call.ts';
import { ABANDONED } from '../core/deadline.ts';
import { header } from '../http/headers.ts';
import type { Visitor } from '../public/hosts.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { bodyOpener } from './incoming.ts';
import { type Caller, callerFor } from './visitor.ts';
import { replyUnlessAborted } from './web-mount.ts';
import { toResponse } from './web-writer.ts';

interface Reachable {
  open(incoming: Incoming): Transaction;
}

/** Gives the gateway, which in Next may still have to start. */
type FindGateway = () => MaybePromise<Reachable>;

const NO_ORIGIN = 'http://localhost';
const UTF8 = new TextDecoder();

/** The typed client, which hands each call straight to the gateway as coming from `visitor`. */
export function inProcessClient<Api extends ApiTypes>(
  findGateway: FindGateway,
  visitor?: Visitor,
  options: InProcessOptions = {},
): InProcessClient<Api> {
  return clientMethods<Api>(inProcessTransport(findGateway, callerFor(visitor)), options);
}

/** Like `inProcessClient`, but for a visitor whose cookies may change from one call to the next. */
export function changingVisitorClient<Api extends ApiTypes>(
  findGateway: FindGateway,
  currentVisitor: () => Visitor,
  options: InProcessOptions = {},
): InProcessClient<Api> {
  const current = () => inProcessTransport(findGateway, callerFor(currentVisitor()));
  const transport: ClientTransport = {
    response: (...call) => current().response(...call),
    data: (...call) => current().data(...call),
  };
  return clientMethods<Api>(transport, options);
}

/** GETs the data at a URL, as the app itself. It is untyped, for URLs that are known only at run time. */
export function getAsApp(findGateway: FindGateway, url: string): Promise<unknown> {
  return inProcessTransport(findGateway, callerFor(undefined)).data(url, { method: 'GET', headers: {} }, url);
}

function inProcessTransport(findGateway: FindGateway, caller: Caller): ClientTransport {
  async function exchange(url: string, init: Outgoing, template: string) {
    init.signal?.throwIfAborted();
    const gateway = await findGateway();
    const transaction = openAsWritten(gateway, toIncoming(url, init, caller), template);
    const reply = await replyUnlessAborted(transaction, init.signal);
    try {
      // Set cookies even after an abort, since the gateway may already have changed the login that they stand
      // for.
      if (caller.setCookie)
        for (const line of setCookieLines(transaction, reply)) await caller.setCookie(line);
      init.signal?.throwIfAborted();
    } catch (error) {
      discard(reply.body);
      transaction.end(ABANDONED.status, ABANDONED);
      throw error;
    }
    return { transaction, reply };
  }

  async function response(url: string, init: Outgoing, template: string): Promise<Response> {
    const { transaction, reply } = await exchange(url, init, template);
    return expectOk(toResponse(transaction, reply));
  }

  async function data(url: string, init: Outgoing, template: string): Promise<unknown> {
    const { transaction, reply } = await exchange(url, init, template);
    const contentType = header(reply.headers, 'content-type') ?? '';
    if (!isWhole200(reply) || !isTextual(contentType))
      return readData(await expectOk(toResponse(transaction, reply)));

    // Parse the body directly. Making a Response and reading it back would cost several times as much as a
    // cache hit.
    transaction.end(reply.status);
    return parseText(contentType, UTF8.decode(reply.body));
  }

  return { response, data };
}

/**
 * Opens a call, and lets it reach an internal route only if its path template names that route. A parameter
 * is often a visitor's text, and the `id` "costs" must not turn `/items/[id]` into an internal
 * `/items/costs`. Such a call gets a 404, as it would over HTTP.
 */
function openAsWritten(gateway: Reachable, incoming: Incoming, template: string): Transaction {
  const transaction = gateway.open(incoming);
  const { route } = transaction.endpoint;
  if (!route?.internal) return transaction;
  const named = gateway.open({ ...incoming, url: new URL(template, NO_ORIGIN).pathname }).endpoint.route;
  return named === route ? transaction : gateway.open({ ...incoming, isInProcess: false });
}

function toIncoming(target: string, init: Outgoing, caller: Caller): Incoming {
  const url = new URL(target, NO_ORIGIN);
  const headers = { host: url.host, ...caller.headers, 'accept-encoding': 'identity', ...init.headers };
  const incoming: Incoming = {
    method: init.method.toUpperCase(),
    url: url.pathname + url.search,
    headers,
    peer: caller.peer,
    isFromApp: caller.isFromApp,
    isInProcess: true,
    encrypted: url.protocol === 'https:',
    websocket: false,
    openBody: undefined,
  };
  return init.body === undefined || init.body === null ? incoming : withBody(incoming, url, init);
}

/**
 * Adds the call's body, using `Request` to encode each kind that `fetch` takes and to choose its content
 * type.
 */
function withBody(incoming: Incoming, url: URL, { method, headers, body }: Outgoing): Incoming {
  const options = { method, headers, body, duplex: 'half' };
  const request = new Request(url, options);
  const length = knownLength(body);
  if (length !== undefined) request.headers.set('content-length', String(length));
  return {
    ...incoming,
    headers: { ...incoming.headers, ...Object.fromEntries(request.headers) },
    openBody: bodyOpener(request),
  };
}

/** The body's length, which some upstreams require. It is unknown for a stream or FormData. */
function knownLength(body: Outgoing['body']): number | undefined {
  if (typeof body === 'string' || body instanceof URLSearchParams) return Buffer.byteLength(String(body));
  if (body instanceof Blob) return body.size;
  return body instanceof ArrayBuffer || ArrayBuffer.isView(body) ? body.byteLength : undefined;
}

function setCookieLines({ call }: Transaction, { headers }: Reply): string[] {
  return [headers['set-cookie'] ?? [], call.forReply.cookies].flat();
}

function isWhole200(reply: Reply): reply is WholeReply {
  return reply.status === 200 && Buffer.isBuffer(reply.body);
}
