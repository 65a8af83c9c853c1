import { clientMethods, type Outgoing, type Transport } from '../client/methods.ts';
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
import { type Sender, senderFor } from './visitor.ts';
import { replyUnlessAborted } from './web-mount.ts';
import { toResponse } from './web-writer.ts';

/** Gives the gateway, which in Next may still have to start. */
type FindGateway = () => MaybePromise<{ open(incoming: Incoming): Transaction }>;

const UTF8 = new TextDecoder();

/** The typed client, which hands each call straight to the gateway as coming from `visitor`. */
export function inProcessClient<Api extends ApiTypes>(
  findGateway: FindGateway,
  visitor?: Visitor,
  options: InProcessOptions = {},
): InProcessClient<Api> {
  return clientMethods<Api>(inProcessTransport(findGateway, senderFor(visitor)), options);
}

/** As `inProcessClient`, for a visitor whose cookies may change from one call to the next. */
export function changingVisitorClient<Api extends ApiTypes>(
  findGateway: FindGateway,
  currentVisitor: () => Visitor,
  options: InProcessOptions = {},
): InProcessClient<Api> {
  const current = () => inProcessTransport(findGateway, senderFor(currentVisitor()));
  const transport: Transport = {
    response: (url, init) => current().response(url, init),
    data: (url, init) => current().data(url, init),
  };
  return clientMethods<Api>(transport, options);
}

/** The data at a URL that only the running program knows, so that the routes' types cannot check it. */
export function getAsApp(findGateway: FindGateway, url: string): Promise<unknown> {
  return inProcessTransport(findGateway, senderFor(undefined)).data(url, { method: 'GET', headers: {} });
}

function inProcessTransport(findGateway: FindGateway, sender: Sender): Transport {
  async function exchange(url: string, init: Outgoing): Promise<{ transaction: Transaction; reply: Reply }> {
    init.signal?.throwIfAborted();
    const gateway = await findGateway();
    const transaction = gateway.open(toIncoming(url, init, sender));
    const reply = await replyUnlessAborted(transaction, init.signal);
    try {
      // Also after an abort: the gateway may already have changed the login that a cookie stands for.
      if (sender.setCookie)
        for (const line of setCookieLines(transaction, reply)) await sender.setCookie(line);
      init.signal?.throwIfAborted();
    } catch (error) {
      discard(reply.body);
      transaction.end(ABANDONED.status, ABANDONED);
      throw error;
    }
    return { transaction, reply };
  }

  async function response(url: string, init: Outgoing): Promise<Response> {
    const { transaction, reply } = await exchange(url, init);
    return expectOk(toResponse(transaction, reply));
  }

  async function data(url: string, init: Outgoing): Promise<unknown> {
    const { transaction, reply } = await exchange(url, init);
    const contentType = header(reply.headers, 'content-type') ?? '';
    if (!isWhole200(reply) || !isTextual(contentType))
      return readData(await expectOk(toResponse(transaction, reply)));

    // Making a Response and reading it back would cost several times as much as a cache hit does.
    transaction.end(reply.status);
    return parseText(contentType, UTF8.decode(reply.body));
  }

  return { response, data };
}

function toIncoming(target: string, init: Outgoing, sender: Sender): Incoming {
  const url = new URL(target, 'http://localhost');
  const headers = { host: url.host, ...sender.headers, 'accept-encoding': 'identity', ...init.headers };
  const incoming: Incoming = {
    method: init.method.toUpperCase(),
    url: url.pathname + url.search,
    headers,
    peer: sender.peer,
    isFromApp: sender.isFromApp,
    isInProcess: true,
    encrypted: url.protocol === 'https:',
    websocket: false,
    openBody: undefined,
  };
  return init.body === undefined || init.body === null ? incoming : withBody(incoming, url, init);
}

/** A Request knows how to encode each kind of body that `fetch` takes, and which content type goes with it. */
function withBody(incoming: Incoming, url: URL, { method, headers, body }: Outgoing): Incoming {
  const options = { method, headers, body, duplex: 'half' };
  const request = new Request(url, options);
  if (typeof body === 'string') request.headers.set('content-length', String(Buffer.byteLength(body)));
  return {
    ...incoming,
    headers: { ...incoming.headers, ...Object.fromEntries(request.headers) },
    openBody: bodyOpener(request),
  };
}

function setCookieLines({ call }: Transaction, { headers }: Reply): string[] {
  return [headers['set-cookie'] ?? [], call.forReply.cookies].flat();
}

function isWhole200(reply: Reply): reply is WholeReply {
  return reply.status === 200 && Buffer.isBuffer(reply.body);
}
