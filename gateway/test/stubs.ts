import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { ReadableStream as NodeReadableStream } from 'node:stream/web';
import { suggest } from '../config/suggest.ts';
import { EMPTY } from '../core/body.ts';
import type { HeaderMap, Reply } from '../core/call.ts';
import type { Config } from '../core/config.ts';
import type { Deadline } from '../core/deadline.ts';
import { GatewayError, messageOf } from '../core/errors.ts';
import type { SentCall, Stub } from '../public/test.ts';
import { own } from '../routing/url.ts';
import type { StandIn, StandIns } from '../upstream/stand-ins.ts';
import type { OutboundRequest, Sender } from '../upstream/transport.ts';
import { sentCall, toHeaders } from './sent-call.ts';

type WholeRequest = OutboundRequest & { body: Buffer };
type Answer = (request: WholeRequest, deadline: Deadline) => Promise<Reply>;

/** Replaces the whole network in a test, and records each call. */
export class Stubs implements StandIns {
  readonly calls: SentCall[] = [];
  readonly otherServers = this.#recorded(undefined, ({ origin }) =>
    fail(`A test gateway calls only its stubs, and ${origin} is no upstream.`),
  );
  readonly #stubs: Record<string, Stub>;
  readonly #mocks: StandIns | undefined;

  /** `mocks` answer for upstreams that have no stub. */
  constructor(stubs: Record<string, Stub>, mocks: StandIns | undefined) {
    this.#stubs = stubs;
    this.#mocks = mocks;
  }

  forUpstreams(config: Config): Map<string, StandIn> {
    const names = Object.keys(config.upstreams);
    for (const [name, stub] of Object.entries(this.#stubs)) checkStub(name, stub, names);
    const mocks = this.#mocks?.forUpstreams(config);
    return new Map(names.map((name) => [name, this.#standIn(name, mocks?.get(name))]));
  }

  #standIn(name: string, mock: StandIn | undefined): StandIn {
    const stub = own(this.#stubs, name);
    if (stub) return this.#recorded(name, (request, deadline) => ask(name, stub, request, deadline));
    if (mock) return { ...mock, ...this.#recorded(name, mock.send) };
    return this.#recorded(name, () =>
      fail(`The upstream "${name}" has no stub. Add one to testGateway's "upstreams".`),
    );
  }

  #recorded(upstream: string | undefined, answer: Answer): Sender {
    return {
      send: async (outbound, deadline) => {
        deadline.throwIfAborted();
        const sent = outbound.body ?? EMPTY;
        const body = Buffer.isBuffer(sent) ? sent : await deadline.race(buffer(sent));
        const request = { ...outbound, body };
        this.calls.push(sentCall(upstream, request));
        return deadline.race(answer(request, deadline));
      },
    };
  }
}

function checkStub(name: string, stub: unknown, upstreams: string[]): void {
  if (!upstreams.includes(name)) {
    const hint = suggest(name, upstreams) ?? '';
    throw new TypeError(
      `There is a stub for "${name}", but the routes file has no such upstream. ${hint}`.trim(),
    );
  }
  if (typeof stub !== 'function')
    throw new TypeError(`The stub for "${name}" must be a function, such as () => Response.json({}).`);
}

function fail(message: string, cause?: unknown): never {
  throw new GatewayError('upstream_failed', message, { cause });
}

async function ask(name: string, stub: Stub, request: WholeRequest, deadline: Deadline): Promise<Reply> {
  const abandoned = new AbortController();
  const stopListening = deadline.onAbort((reason) => abandoned.abort(reason));
  let response: unknown;
  try {
    response = await stub(toRequest(request, abandoned.signal));
  } catch (cause) {
    fail(`The stub for "${name}" threw: ${messageOf(cause)}`, cause);
  } finally {
    stopListening();
  }
  if (!(response instanceof Response))
    fail(`The stub for "${name}" must return a Response, such as Response.json(value).`);
  if (response.type === 'error') throw Object.assign(new Error('The stub hung up.'), { code: 'ECONNRESET' });
  if (response.bodyUsed || response.body?.locked)
    fail(`The stub for "${name}" returned a Response that was already read. Make a new one for each call.`);
  return toReply(response, request.method);
}

function toRequest({ origin, path, method, headers, body }: WholeRequest, signal: AbortSignal): Request {
  const hasBody = body.length > 0 && method !== 'GET' && method !== 'HEAD';
  const init = { method, headers: toHeaders(headers), body: hasBody ? new Uint8Array(body) : null, signal };
  return new Request(origin + path, init);
}

function toReply(response: Response, method: string): Reply {
  const headers: HeaderMap = Object.fromEntries(response.headers);
  if (headers['set-cookie']) headers['set-cookie'] = response.headers.getSetCookie();
  if (!response.body || method === 'HEAD') return { status: response.status, headers, body: EMPTY };
  // The DOM's and Node's declarations of ReadableStream differ, but describe the same class.
  const body = Readable.fromWeb(response.body as NodeReadableStream);
  // As with a socket's stream, whoever reads it sees its error, and nobody has to.
  return { status: response.status, headers, body: body.on('error', () => {}) };
}
