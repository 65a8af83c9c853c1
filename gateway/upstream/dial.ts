import type { HeaderMap, Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import { codeOf } from '../core/errors.ts';
import { recorderOf } from '../core/recorder.ts';
import type { AboutCall } from '../core/trace.ts';
import { withoutInstrumentation } from '../telemetry/tracing/app-sdk.ts';
import { closedWhileIdle, transportFailure } from './failures.ts';
import type { OutboundRequest, Sender } from './transport.ts';

/** Sends a request once, with a span if the call is traced. */
export function dial(
  transport: Sender,
  request: OutboundRequest,
  deadline: Deadline,
  about?: AboutCall,
): Promise<Reply> {
  const span = deadline.trace?.client(request, about);
  // Changing the headers in place saves two copies. That is safe: the object belongs to this request, and
  // each dial overwrites the trace headers.
  if (span && about) Object.assign(request.headers, span.headers);
  const send = () => transport.send(request, deadline);
  const recorder = recorderOf(deadline);
  const reply = withoutInstrumentation(recorder ? () => recorder.watchCall(request, about, send) : send);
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

/** Calls a server that is not a named upstream. `who` names the server at the start of an error message. */
export async function sendTo(
  transport: Sender,
  who: string,
  request: UrlRequest,
  deadline: Deadline,
): Promise<Reply> {
  const { method, url, headers, body = null } = request;
  const options = { origin: url.origin, path: url.pathname + url.search, method, headers, body };
  const attempt = () => dial(transport, options, deadline);
  try {
    return await attempt().catch((cause) =>
      method === 'GET' && closedWhileIdle(cause) ? attempt() : Promise.reject(cause),
    );
  } catch (cause) {
    throw transportFailure(who, cause);
  }
}
