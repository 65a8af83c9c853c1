import type { LookupFunction } from 'node:net';
import type { Dispatcher } from 'undici';
import type { HeaderMap, Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import { codeOf } from '../core/errors.ts';
import type { AboutCall } from '../core/trace.ts';
import { withoutInstrumentation } from '../telemetry/tracing/app-sdk.ts';
import { throughProxy } from './egress.ts';
import type { EgressConfig } from './egress-settings.ts';
import { exchange } from './exchange.ts';
import { closedWhileIdle, MAX_REPLY_HEADERS, transportFailure } from './failures.ts';
import type { UpstreamConfig } from './settings.ts';
import { Agent, buildConnector, Pool } from './undici.ts';

/** Node's own 250 ms for each of a name's addresses is less than a round trip to a distant host. */
const TIME_FOR_EACH_ADDRESS = 2000;

export interface DialOptions {
  /** As PEM text. */
  tls?: Pick<UpstreamConfig, 'ca' | 'cert' | 'key'>;
  lookup?: LookupFunction;
  /** Whether `lookup` decides what may be dialled. */
  lookupGuards?: boolean;
  egress: EgressConfig | undefined;
  connectTimeout?: number | undefined;
  /** The longest that an idle connection is kept, in milliseconds. */
  keepAlive: number;
}

/** Connections to one origin, or with none to whichever a request names. Every outbound call is dialled by one. */
export function createDispatcher(origin: string | undefined, settings: DialOptions): Dispatcher {
  const { lookup, egress, keepAlive, connectTimeout: timeout = 10_000 } = settings;
  const { ca, cert, key } = settings.tls ?? {};
  const autoSelectFamilyAttemptTimeout = TIME_FOR_EACH_ADDRESS;
  const direct = buildConnector({ ca, cert, key, lookup, timeout, autoSelectFamilyAttemptTimeout });
  const options = {
    // undici's own timers tick about once a second, so the deadline and idle timeout replace them.
    headersTimeout: 0,
    bodyTimeout: 0,
    maxHeaderSize: MAX_REPLY_HEADERS,
    ...(keepAlive > 0 ? { keepAliveMaxTimeout: keepAlive } : { pipelining: 0 }),
    connect: egress?.url
      ? throughProxy(direct, egress, timeout, settings.lookupGuards ? lookup : undefined)
      : direct,
  };
  return origin ? new Pool(origin, options) : new Agent(options);
}

export interface Dialled extends Dispatcher.DispatchOptions {
  origin: string;
  headers: HeaderMap;
}

/** One attempt, with its span where the call is traced. */
export function dial(
  dispatcher: Dispatcher,
  request: Dialled,
  deadline: Deadline,
  about?: AboutCall,
): Promise<Reply> {
  const span = deadline.trace?.client(request, about);
  // In place, to spare two copies: the headers are this request's own, and each attempt sets them afresh.
  if (span && about) Object.assign(request.headers, span.headers);
  const reply = withoutInstrumentation(() => exchange(dispatcher, request, deadline));
  if (span?.end)
    reply.then(
      ({ status }) => span.end?.(status),
      (error) => span.end?.(codeOf(error) ?? '_OTHER'),
    );
  return reply;
}

export interface UrlRequest {
  method: string;
  url: URL;
  headers: HeaderMap;
  body?: Buffer | undefined;
}

/** A call to a server that is not a named upstream. `who` starts the sentence of a failure. */
export async function sendTo(
  dispatcher: Dispatcher,
  who: string,
  request: UrlRequest,
  deadline: Deadline,
): Promise<Reply> {
  const { method, url, headers, body = null } = request;
  const options = { origin: url.origin, path: url.pathname + url.search, method, headers, body };
  const attempt = () => dial(dispatcher, options, deadline);
  try {
    return await attempt().catch((cause) =>
      method === 'GET' && closedWhileIdle(cause) ? attempt() : Promise.reject(cause),
    );
  } catch (cause) {
    throw transportFailure(who, cause);
  }
}
