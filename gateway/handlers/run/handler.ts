import { validateHeaderValue } from 'node:http';
import { finished, type Readable } from 'node:stream';
import { brokenBody, EMPTY } from '../../core/body.ts';
import type { HeaderMap, Reply } from '../../core/call.ts';
import { ABANDONED } from '../../core/deadline.ts';
import { codeOf } from '../../core/errors.ts';
import { writtenJsonReply } from '../../core/json.ts';
import { toNodeStream } from '../../core/web-streams.ts';
import { bindFunction, writeResult } from '../../functions/bind.ts';
import type { Invocation } from '../../functions/invocation.ts';
import { isResponse } from '../../functions/values.ts';
import { decodeUnlessAccepted, recoded } from '../../http/encoding.ts';
import { fromWebHeaders, header, isSafeMethod, without } from '../../http/headers.ts';
import { hopByHop } from '../../http/hop-by-hop.ts';
import type { HandlerFactory } from '../services.ts';

export const createRunHandler: HandlerFactory<'run'> = (route, { name }, services) => {
  const run = bindFunction(name, { route }, services, (returned, invocation): Reply => {
    if (returned === undefined) return { status: 204, headers: {}, body: EMPTY };
    if (isResponse(returned)) return replyOf(returned, invocation);
    return writtenJsonReply(writeResult(returned, services.limits), 200, {});
  });

  return {
    handle(call) {
      // A function that fails may already have changed something, so it always counts as a possible write.
      if (!isSafeMethod(call.method)) call.effects.possible++;
      if (call.effects.meter) call.effects.meter.hasRunFunction = true;
      return run(call);
    },
    source: () => ['Function', name],
  };
};

function replyOf(response: Response, invocation: Invocation): Reply {
  const { status } = response;
  if (status < 200) throw new TypeError(`A Response with the status ${status} cannot be sent.`);
  if (response.bodyUsed) throw new TypeError("The Response's body has been read already.");
  const headers = headersOf(response, invocation);
  const body = response.body ? streamOf(response.body, invocation) : EMPTY;
  return decodeUnlessAccepted({ status, headers, body }, header(invocation.call.headers, 'accept-encoding'));
}

function headersOf(response: Response, { isCached }: Invocation): HeaderMap {
  // `Headers` takes control characters that Node refuses to send.
  for (const [name, value] of response.headers) validateHeaderValue(name, value);
  const written = fromWebHeaders(response.headers);
  // A body that comes with a cookie may hold the same id or token, so it is for that caller alone.
  if (isCached && written['set-cookie']) written['cache-control'] = 'no-store';
  const isHopByHop = hopByHop(written);
  // A wrong length would make the client read the rest of the body as its next reply.
  const kept = without(written, (name) => isHopByHop(name) || name === 'content-length');
  // The global `fetch`, whose Response has a `url`, decodes the body but keeps its `Content-Encoding`.
  return response.url && kept['content-encoding'] ? recoded(kept) : kept;
}

/** Keeps the invocation open until the stream ends, and aborts it if the stream is cut off. */
function streamOf(source: ReadableStream<Uint8Array>, invocation: Invocation): Readable {
  const stream = toNodeStream(source);
  invocation.state = 'streaming';
  finished(stream, (error) => {
    const wasDropped = codeOf(error) === 'ERR_STREAM_PREMATURE_CLOSE';
    invocation.end(error ? (wasDropped ? ABANDONED : brokenBody(error)) : undefined);
  });
  return stream;
}
