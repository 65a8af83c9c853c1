import { Readable } from 'node:stream';
import { brokenBody, discard, EMPTY } from '../core/body.ts';
import type { CacheResult, HeaderMap, Incoming, Reply } from '../core/call.ts';
import { ABANDONED, type Deadline } from '../core/deadline.ts';
import type { GatewayError } from '../core/errors.ts';
import { MASK } from '../core/secrets.ts';
import { mediaType, without } from '../http/headers.ts';
import type { Redactor } from '../recording/redactor.ts';
import type { Timeline } from '../recording/timeline.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { allowsBody, outgoingHeaders } from '../transport/outgoing.ts';

/** How long to go on reading a body, which may be a stream that never ends. */
const READING_TIME = 5000;
const MAX_TEXT = 128 * 1024;
const MAX_IMAGE = 8 * 1024 * 1024;

export interface TrialRequest extends Omit<Incoming, 'openBody' | 'websocket'> {
  body: string | undefined;
}

/** Matches a request that is to be recorded. */
export type OpenTrial = (incoming: Incoming) => Transaction;

export interface Trial {
  /** A route's name, or a built-in one in parentheses. */
  route: string;
  status: number;
  headers: HeaderMap;
  body: Buffer;
  /** False if the body was too long or too slow to read to its end, or broke off. */
  isWhole: boolean;
  cacheResult: CacheResult | undefined;
  timeline: Timeline;
  /** Knows the request's secrets. `headers` and `body` are not masked yet. */
  redactor: Redactor;
}

/** Runs one request in this process, and records what it does. It ends early if `wanted` does. */
export async function runTrial(open: OpenTrial, request: TrialRequest, wanted?: Deadline): Promise<Trial> {
  const transaction = open(toIncoming(request));
  const { call, recording } = transaction;
  if (!recording) throw new Error('The request is not being recorded.');
  const stopFollowing = wanted?.onAbort((reason) => call.deadline.abort(reason));
  const reply = await transaction.reply();
  stopFollowing?.();

  const hasBody = call.method !== 'HEAD' && allowsBody(reply.status);
  const { body, isWhole, failure } = hasBody ? await readStart(reply) : { body: EMPTY, isWhole: true };
  discard(reply.body);
  if (failure) recording.failed(failure);
  transaction.end(reply.status, failure);
  return {
    route: transaction.endpoint.name,
    status: reply.status,
    headers: outgoingHeaders(call, reply),
    body,
    isWhole,
    cacheResult: call.forReply.cacheResult,
    timeline: recording.timeline(),
    redactor: recording.redactor,
  };
}

function toIncoming({ body, url, headers, ...rest }: TrialRequest): Incoming {
  const bytes = Buffer.from(body ?? '');
  const hasBody = bytes.length > 0;
  return {
    ...rest,
    url: url.replace(/[^!-~]+/g, (text) => encodeURI(text.toWellFormed())),
    headers: {
      ...(hasBody && { 'content-type': 'application/json' }),
      ...without(headers, (name) => name === 'content-length' || name === 'transfer-encoding'),
      ...(hasBody && { 'content-length': String(bytes.length) }),
      'accept-encoding': 'identity',
    },
    websocket: false,
    openBody: hasBody ? () => Readable.from([bytes], { objectMode: false }) : undefined,
  };
}

async function readStart({
  headers,
  body,
}: Reply): Promise<{ body: Buffer; isWhole: boolean; failure?: GatewayError }> {
  const limit = mediaType(headers).startsWith('image/') ? MAX_IMAGE : MAX_TEXT;
  if (Buffer.isBuffer(body)) return { body: body.subarray(0, limit), isWhole: body.length <= limit };

  const chunks: Buffer[] = [];
  let size = 0;
  const read = () => Buffer.concat(chunks).subarray(0, limit);
  const timer = setTimeout(() => body.destroy(ABANDONED), READING_TIME);
  try {
    for await (const chunk of body) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > limit) break;
    }
    return { body: read(), isWhole: size <= limit };
  } catch (error) {
    return { body: read(), isWhole: false, ...(error !== ABANDONED && { failure: brokenBody(error) }) };
  } finally {
    clearTimeout(timer);
  }
}

/** A reply's headers by name, without the values of its cookies. */
export function shownHeaders(headers: HeaderMap): [name: string, value: string][] {
  const lines = Object.entries(headers).flatMap(([name, values = []]) =>
    [values]
      .flat()
      .map((value): [string, string] => [
        name,
        name === 'set-cookie' ? value.replace(/=[^;]+/, `=${MASK}`) : value,
      ]),
  );
  return lines.sort(([a], [b]) => a.localeCompare(b));
}
