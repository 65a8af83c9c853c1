import { brokenBody, discard, readAhead } from '../../core/body.ts';
import type { Call, Reply } from '../../core/call.ts';
import type { Deadline } from '../../core/deadline.ts';
import { header, withHeaders } from '../../http/headers.ts';
import { isBuffered } from '../../upstream/repeatable.ts';
import type { UpstreamRequest } from '../../upstream/types.ts';
import type { Upstream } from '../../upstream/upstream.ts';
import type { HeaderForwarder } from './request-headers.ts';

const MAX_BUFFERED_BYTES = 64 * 1024;
const BUFFER_TIMEOUT = 1000;

type Send = (call: Call, request: UpstreamRequest, deadline: Deadline) => Promise<Reply>;

/**
 * Sends a caller's requests to an upstream. When it answers 401 to a login's token, the token is refreshed and
 * the request is sent once more. That holds for a write too, since a 401 says that it was not carried out.
 */
export function refreshingSender(upstream: Upstream, forwarder: HeaderForwarder): Send {
  if (!forwarder.sendsToken) return (_, request, deadline) => upstream.send(request, deadline);
  const { tokenHeader, tokenPrefix } = forwarder;

  async function afterRefusal(call: Call, request: UpstreamRequest, deadline: Deadline, received: Reply) {
    const { user, tokenSource } = call.verified;
    // The refused token is read from the request, since another step may have replaced the user's token by now.
    const refused = header(request.headers, tokenHeader)?.slice(tokenPrefix.length);
    if (!user || !tokenSource || !refused) return received;

    const refusal = await bufferRefusal(received);
    const accessToken = await tokenSource.replaceToken(call, refused, deadline).catch((error) => {
      discard(refusal.body);
      throw error;
    });
    if (!accessToken || !isBuffered(request)) return refusal;

    discard(refusal.body);
    call.verified.user = { ...user, accessToken };
    const headers = withHeaders(request.headers, { [tokenHeader]: tokenPrefix + accessToken });
    const reply = await upstream.send({ ...request, headers }, deadline);
    if (reply.status === 401) tokenSource.pauseReplacing(call);
    return reply;
  }

  return (call, request, deadline) =>
    upstream
      .send(request, deadline)
      .then((reply) => (reply.status === 401 ? afterRefusal(call, request, deadline, reply) : reply));
}

/**
 * Buffers a small 401 reply. Unread, it would hold a place in the upstream's `concurrency` that the refresh
 * may need.
 */
async function bufferRefusal(reply: Reply): Promise<Reply> {
  if (Buffer.isBuffer(reply.body)) return reply;
  const body = await readAhead(reply.body, MAX_BUFFERED_BYTES, BUFFER_TIMEOUT).catch((error) =>
    Promise.reject(brokenBody(error)),
  );
  return { ...reply, body };
}
