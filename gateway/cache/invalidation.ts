import type { Call, Reply, Responder } from '../core/call.ts';
import { header, isSafeMethod } from '../http/headers.ts';
import type { Purges } from '../store/types.ts';
import { urlSubject } from './subjects.ts';

/** After a write succeeds, drops what is stored for its URL and for those that its reply names (RFC 9111 4.4). */
export function withInvalidation(purges: Purges, respond: Responder): Responder {
  const write = async (call: Call) => {
    const reply = await respond(call);
    if (reply.status < 400) await purges.purge(changedUrls(call, reply).map(urlSubject));
    return reply;
  };
  return (call) => (isSafeMethod(call.method) ? respond(call) : write(call));
}

function changedUrls(call: Call, { headers }: Reply): string[] {
  const own = `${call.path}?${call.search}`;
  const base = URL.parse(`http://${header(call.headers, 'host') ?? 'gateway.invalid'}${own}`);
  const named = ['location', 'content-location'].flatMap((name) => {
    const reference = header(headers, name);
    const url = reference !== undefined && base ? URL.parse(reference, base.href) : null;
    return url && url.host === base?.host ? `${url.pathname}?${url.search.slice(1)}` : [];
  });
  return [...new Set([own, ...named])];
}
