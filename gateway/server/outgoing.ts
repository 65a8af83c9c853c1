import type { Call, Reply } from '../core/call.ts';
import { addVary, header, listOf } from '../http/headers.ts';

/** Names and values in turn, as `writeHead` takes them: the reply's own headers, then the call's. */
export function headerList(call: Call, { status, headers, body }: Reply): (string | string[])[] {
  const added = call.replyHeaders;
  const list: (string | string[])[] = [];
  for (const name in headers) {
    const value = headers[name];
    if (value !== undefined && typeof added[name] !== 'string') list.push(name, value);
  }
  for (const name in added) {
    const value = added[name] ?? '';
    list.push(name, name === 'vary' ? listOf(header(headers, 'vary')).reduce(addVary, value) : value);
  }
  const lengthIsKnown = Buffer.isBuffer(body) && (body.length > 0 || call.method !== 'HEAD');
  if (lengthIsKnown && headers['content-length'] === undefined && allowsBody(status)) {
    list.push('content-length', String(body.length));
  }
  return list;
}

export function headerPairs(call: Call, reply: Reply): [string, string][] {
  const list = headerList(call, reply);
  return list.flatMap((name, index) =>
    index % 2 === 0
      ? [list[index + 1] ?? []].flat().map((value): [string, string] => [String(name), value])
      : [],
  );
}

export function allowsBody(status: number): boolean {
  return status >= 200 && status !== 204 && status !== 304;
}
