import { pipeline, Readable, type Transform } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import type { HeaderMap, Reply } from '../core/call.ts';
import { commaList, header, preferences, without } from './headers.ts';

const DECODERS = new Map<string, () => Transform>([
  ['gzip', createUnzip],
  ['x-gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);
const MAX_CODINGS = 2;

/** The `Accept-Encoding` to send when the gateway will decode the reply itself. */
export const DECODABLE = 'gzip, br';

/** An `Accept-Encoding` without the codings that the gateway cannot decode. */
export function onlyDecodable(acceptEncoding: string): string {
  const accepted = preferences(acceptEncoding);
  const isAccepted = (coding: string) => (accepted.get(coding) ?? accepted.get('*') ?? 0) > 0;
  return commaList(DECODABLE).filter(isAccepted).join(', ') || 'identity';
}

/** Decodes the reply's body unless `acceptEncoding` accepts its coding. An unknown coding is left alone. */
export function decodeUnlessAccepted(reply: Reply, acceptEncoding?: string): Reply {
  if (reply.headers['content-encoding'] === undefined || reply.status === 206) return reply;
  const codings = commaList(header(reply.headers, 'content-encoding'));
  const accepted = preferences(acceptEncoding);
  if (codings.every((coding) => (accepted.get(coding) ?? accepted.get('*') ?? 0) > 0)) return reply;
  const decoders = codings.flatMap((coding) => DECODERS.get(coding) ?? []).reverse();
  if (decoders.length !== codings.length || codings.length > MAX_CODINGS) return reply;

  const headers = recoded(reply.headers);
  if (Buffer.isBuffer(reply.body) && reply.body.length === 0) return { ...reply, headers };
  let body = Buffer.isBuffer(reply.body) ? Readable.from([reply.body]) : reply.body;
  // A failure anywhere destroys the last stream, where the reader sees it. The extra listener is for a
  // truncated body: a decoder reports that after `pipeline` has stopped listening, and maybe before the
  // reader has started.
  for (const createDecoder of decoders)
    body = pipeline(body, createDecoder(), () => {}).on('error', () => {});
  return { ...reply, headers, body };
}

const ABOUT_THE_BYTES = new Set([
  'content-encoding',
  'content-length',
  'content-md5',
  'content-digest',
  'repr-digest',
]);

/**
 * The headers for the same content in another encoding: without lengths and digests, and with a weak ETag.
 */
export function recoded(headers: HeaderMap): HeaderMap {
  const kept = without(headers, (name) => ABOUT_THE_BYTES.has(name));
  const tag = header(headers, 'etag');
  if (tag?.startsWith('"')) kept.etag = `W/${tag}`;
  return kept;
}
