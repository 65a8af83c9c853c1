import { discard, EMPTY } from '../core/body.ts';
import type { Call, HeaderMap, MaybePromise, Reply } from '../core/call.ts';
import { GatewayError } from '../core/errors.ts';
import { remembered } from '../core/remembered.ts';
import { andThen } from '../core/sequence.ts';
import { header } from '../http/headers.ts';
import { chooseCoding, compress, compressedHeaders, compressOnce } from './compress.ts';
import { type Coding, type Entry, ownCopy } from './records.ts';
import { isConditional, isNotModified, notModifiedHeaders } from './rules/conditional.ts';
import { requestedRange } from './rules/range.ts';
import { isEntry, type Served } from './types.ts';

/**
 * Builds this caller's reply from what the cache served. Calls `onGrowth` when the entry gains a compressed
 * body.
 */
export function answer(call: Call, served: Served, onGrowth: (entry: Entry) => void): MaybePromise<Reply> {
  const { from } = served;
  if (!isEntry(from)) {
    setCacheStatus(call, served, '');
    return andThen(compressOnce(from, call.headers), (reply) => applyConditionals(call, reply));
  }
  if (from.notFound !== undefined) {
    call.forReply.cacheResult = served.result;
    throw new GatewayError('not_found', from.notFound);
  }
  const age = Math.max(0, Date.now() - from.bornAt);
  call.forReply.headers.age = String(Math.floor(age / 1000));
  setCacheStatus(call, served, `; ttl=${Math.floor((from.freshFor - age) / 1000)}`);

  if (call.headers.range !== undefined && from.status === 200 && call.method === 'GET')
    return rangeReply(call, from);
  const coding = from.compressed && chooseCoding(call.headers);
  if (!coding) return applyConditionals(call, from);
  return andThen(compressedReply(from, coding, onGrowth), (reply) => applyConditionals(call, reply));
}

/** Sets `Cache-Status` (RFC 9211). The gateway's member goes after those of caches nearer the upstream. */
export function setCacheStatus(
  call: Call,
  { result, forward, forwardStatus, stored, from }: Served,
  ttl: string,
): void {
  let status = forward ? `postern; fwd=${forward}` : 'postern; hit';
  if (forwardStatus !== undefined && forwardStatus !== from.status) status += `; fwd-status=${forwardStatus}`;
  if (stored) status += '; stored';
  if (result === 'collapsed') status += '; collapsed';
  const earlier = header(from.headers, 'cache-status');
  call.forReply.headers['cache-status'] = earlier ? `${earlier}, ${status}${ttl}` : status + ttl;
  call.forReply.cacheResult = result;
}

/** Replaces the reply with a 304 if the request's conditions show that the caller already has it. */
function applyConditionals(call: Call, reply: Reply): Reply {
  if (!isConditional(call.headers) || reply.status >= 300) return reply;
  if (!isNotModified(call.headers, reply.headers)) return reply;
  discard(reply.body);
  return { status: 304, headers: notModifiedHeaders(reply.headers), body: EMPTY };
}

function rangeReply(call: Call, entry: Entry): Reply {
  const whole = applyConditionals(call, entry);
  const { length } = entry.body;
  const range = whole === entry ? requestedRange(call.headers, entry.headers, length) : undefined;
  if (!range) return whole;
  if (range === 'unsatisfiable')
    return { status: 416, headers: { 'content-range': `bytes */${length}` }, body: EMPTY };
  const body = entry.body.subarray(range.start, range.end + 1);
  const extent = {
    'content-range': `bytes ${range.start}-${range.end}/${length}`,
    'content-length': `${body.length}`,
  };
  return { status: 206, headers: { ...entry.headers, ...extent }, body };
}

const headersByCoding = { br: new WeakMap<Entry, HeaderMap>(), gzip: new WeakMap<Entry, HeaderMap>() };

function compressedReply(
  entry: Entry,
  coding: Coding,
  onGrowth: (entry: Entry) => void,
): MaybePromise<Reply> {
  let body = entry.compressed?.get(coding);
  if (!body) {
    body = compress(entry.body, coding).then((bytes) => {
      const kept = ownCopy(bytes);
      entry.compressed?.set(coding, kept);
      onGrowth(entry);
      return kept;
    });
    entry.compressed?.set(coding, body);
  }
  const headers = remembered(headersByCoding[coding], entry, () => compressedHeaders(entry.headers, coding));
  return andThen(body, (bytes) => ({ status: entry.status, headers, body: bytes }));
}
