import { markPrivate } from '../cache/rules/restrict.ts';
import type { Call, HeaderMap, Reply } from '../core/call.ts';
import { addVary, commaList, header, mediaType } from '../http/headers.ts';

/** Media types that are streamed, and whose chunks a proxy must not buffer. */
const LIVE_TYPES = new Set([
  'text/event-stream',
  'application/x-ndjson',
  'application/ndjson',
  'application/jsonl',
  'application/json-seq',
  'application/stream+json',
  'multipart/x-mixed-replace',
]);

/** The headers to send: the reply's own, with those in `call.forReply` added. */
export function outgoingHeaders(call: Call, { status, headers, body }: Reply): HeaderMap {
  const added = call.forReply.headers;
  let all: HeaderMap = {};
  for (const name in headers) {
    const value = headers[name];
    if (value !== undefined && name !== 'content-length') all[name] = value;
  }
  for (const name in added) all[name] = addedHeader(call, headers, name);
  if (call.forReply.cookies.length > 0) {
    // A browser's or CDN's shared cache must not replay these cookies.
    all = markPrivate(all);
    all['set-cookie'] = [all['set-cookie'] ?? [], call.forReply.cookies].flat();
  }
  // Tell nginx not to buffer. By default it holds a reply back until its buffer is full.
  if (!Buffer.isBuffer(body) && LIVE_TYPES.has(mediaType(headers))) all['x-accel-buffering'] = 'no';

  // `Content-Length` goes last, because Node mangles a non-ASCII `Content-Disposition` that comes after it.
  const isWhole = Buffer.isBuffer(body) && allowsBody(status) && (body.length > 0 || call.method !== 'HEAD');
  const length = isWhole ? String(body.length) : headers['content-length'];
  if (length !== undefined) all['content-length'] = length;
  return all;
}

/** The value to send for a header in `call.forReply`. `vary` and `link` are joined with the reply's own. */
export function addedHeader({ forReply }: Call, headers: HeaderMap, name: string): string | undefined {
  const added = forReply.headers[name];
  if (name === 'link' && headers.link) return `${header(headers, name)}, ${added}`;
  return name === 'vary' ? commaList(header(headers, name)).reduce(addVary, added) : added;
}

export function headerPairs(call: Call, reply: Reply): [string, string][] {
  return Object.entries(outgoingHeaders(call, reply)).flatMap(([name, values = []]) =>
    [values].flat().map((value): [string, string] => [name, value]),
  );
}

export function allowsBody(status: number): boolean {
  return status >= 200 && status !== 204 && status !== 304;
}
