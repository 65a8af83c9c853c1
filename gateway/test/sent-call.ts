import { parse } from 'node:querystring';
import type { HeaderMap } from '../core/call.ts';
import type { SentCall } from '../public/test.ts';
import type { OutboundRequest } from '../upstream/transport.ts';

/** A request as plain data, for a test's assertions. */
export function sentCall(
  upstream: string | undefined,
  request: OutboundRequest & { body: Buffer },
): SentCall {
  const url = new URL(request.origin + request.path);
  const headers = Object.fromEntries(toHeaders(request.headers));
  const body = request.body.toString();
  const entries = Object.entries(parse(url.search.slice(1), '&', '=', { maxKeys: 0 }));
  return {
    upstream,
    method: request.method,
    url: request.origin + request.path,
    path: url.pathname,
    query: Object.fromEntries(entries.map(([name, value]) => [name, value ?? ''])),
    headers,
    body,
    json: /[/+]json\b/i.test(headers['content-type'] ?? '') ? parsedOrNothing(body) : undefined,
  };
}

export function toHeaders(map: HeaderMap): Headers {
  const headers = new Headers();
  for (const [name, value] of Object.entries(map)) {
    for (const line of [value ?? []].flat()) headers.append(name, line);
  }
  return headers;
}

function parsedOrNothing(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
