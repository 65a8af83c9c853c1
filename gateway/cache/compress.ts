import { promisify } from 'node:util';
import { brotliCompress, constants, gzip } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import type { HeaderMap, MaybePromise, Reply } from '../core/call.ts';
import { remembered } from '../core/remembered.ts';
import { recoded } from '../http/encoding.ts';
import { addVary, header, mediaType, preferences, withHeaders } from '../http/headers.ts';
import type { Coding } from './records.ts';

const MIN_COMPRESSED_BYTES = 512;
const TEXT = /^text\/|[/+](?:json|xml)$|^application\/(?:javascript|x-ndjson|graphql|yaml|wasm)$/;
const brotli = promisify(brotliCompress);
const deflate = promisify(gzip);
const chosen = new LRUCache<string, Coding | ''>({ max: 200 });

export function isCompressible(headers: HeaderMap, length: number): boolean {
  if (length < MIN_COMPRESSED_BYTES || headers['content-encoding'] !== undefined) return false;
  return TEXT.test(mediaType(headers)) && !/no-transform/i.test(header(headers, 'cache-control') ?? '');
}

export function chooseCoding(request: HeaderMap): Coding | undefined {
  const accepted = header(request, 'accept-encoding');
  if (!accepted) return undefined;
  return remembered(chosen, accepted, bestCoding) || undefined;
}

function bestCoding(accepted: string): Coding | '' {
  const weights = preferences(accepted);
  const weight = (name: string) => weights.get(name) ?? weights.get('*') ?? 0;
  const best = weight('br') >= weight('gzip') ? 'br' : 'gzip';
  const isAcceptable = weight(best) > 0 && weight(best) >= (weights.get('identity') ?? 0);
  return isAcceptable ? best : '';
}

export function compress(body: Buffer, coding: Coding): Promise<Buffer> {
  if (coding === 'gzip') return deflate(body);
  // Brotli's default quality of 11 takes seconds for a megabyte; 5 beats gzip at about its speed.
  const params = { [constants.BROTLI_PARAM_QUALITY]: 5, [constants.BROTLI_PARAM_SIZE_HINT]: body.length };
  return brotli(body, { params });
}

export function compressedHeaders(headers: HeaderMap, coding: Coding): HeaderMap {
  return { ...recoded(headers), 'content-encoding': coding };
}

/** Compresses a reply that is not a cache entry, so the compressed body is not kept. */
export function compressOnce(reply: Reply, request: HeaderMap): MaybePromise<Reply> {
  const { status, body } = reply;
  if (status !== 200 || !Buffer.isBuffer(body) || !isCompressible(reply.headers, body.length)) return reply;
  const headers = withHeaders(reply.headers, {
    vary: addVary(header(reply.headers, 'vary'), 'Accept-Encoding'),
  });
  const coding = chooseCoding(request);
  if (!coding) return { status, headers, body };
  return compress(body, coding).then((bytes) => ({
    status,
    headers: compressedHeaders(headers, coding),
    body: bytes,
  }));
}
