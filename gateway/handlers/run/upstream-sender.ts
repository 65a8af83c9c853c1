import { finished } from 'node:stream';
import { addUpstreamTags } from '../../cache/tags.ts';
import { discard } from '../../core/body.ts';
import type { Call, HeaderMap, Reply } from '../../core/call.ts';
import type { Limits, RouteRules } from '../../core/config.ts';
import { ABANDONED, type Deadline } from '../../core/deadline.ts';
import { visibleHeaders } from '../../functions/input.ts';
import type { Invocation } from '../../functions/invocation.ts';
import { unauthenticated } from '../../guards/auth/credentials.ts';
import { DECODABLE, decodeUnlessAccepted } from '../../http/encoding.ts';
import { isSafeMethod, without } from '../../http/headers.ts';
import { hopByHop } from '../../http/hop-by-hop.ts';
import { isWithin } from '../../http/url-parts.ts';
import { hasDotSegment } from '../../routing/url.ts';
import { queryAppender } from '../../upstream/query.ts';
import type { UpstreamConfig } from '../../upstream/settings.ts';
import type { Upstream } from '../../upstream/upstream.ts';
import { redirected } from '../compose/redirects.ts';
import type { StepRequest } from '../compose/request.ts';
import { isOnUpstream } from '../forwarding/locations.ts';
import { replyHeaderFilter } from '../forwarding/reply-headers.ts';
import { HeaderForwarder, isConditionalHeader } from '../forwarding/request-headers.ts';
import { refreshingSender } from '../forwarding/user-token.ts';

/** What a function asks of an upstream. */
export interface OutgoingCall {
  method: string;
  /** From `upstreamUrl`. */
  url: URL;
  headers: HeaderMap;
  body: Buffer | undefined;
  signal: AbortSignal | undefined;
  followsRedirects: boolean;
}

/** The outbound path sets these itself. */
const TRANSPORT_HEADERS = ['host', 'content-length', 'expect', 'accept-encoding', 'cdn-loop'];

/** These headers hold the caller's address and host, which are not in a function's cache key. */
const isForwardingHeader = (name: string) => name.startsWith('x-forwarded-');

/** Resolves a path or an absolute URL, and throws unless it is below the upstream's `url`. */
export function upstreamUrl(upstream: UpstreamConfig, target: string): URL {
  const isPath = target.startsWith('/') && !target.startsWith('//');
  const url = URL.parse(isPath ? upstream.origin + upstream.basePath + target : target);
  // Parsing resolves a "..", which a caller's value may have put there to reach another path.
  const [written = ''] = target.split(/[?#]/, 1);
  const isPlain = url && !hasDotSegment(written) && !hasDotSegment(url.pathname) && !/[\t\r\n]/.test(written);
  if (isPlain && isOnUpstream(url, upstream) && isWithin(url.pathname, upstream.basePath)) return url;
  throw new TypeError(`upstream("${upstream.name}") takes only its own paths, with no "." or ".." segment.`);
}

/** Sends a function's calls to one upstream, through the same outbound path as a proxy's or a step's. */
export function upstreamSender(route: RouteRules, upstream: Upstream, limits: Limits) {
  const { config } = upstream;
  const forwarder = new HeaderForwarder(route, config, { upstream: config.name, headers: {} });
  const send = refreshingSender(upstream, forwarder);
  const filterReplyHeaders = replyHeaderFilter(route, config);
  const withQuery = queryAppender(config);

  // The function makes a request of its own, so the caller's content and conditional headers do not apply.
  const describesCallersRequest = (name: string) =>
    name.startsWith('content-') ||
    isConditionalHeader(name) ||
    (name.startsWith('accept') && !isForwarded(name));
  const isForwarded = (name: string) =>
    name === 'accept-language' && (config.transparent || config.forwardHeaders.includes(name));

  const requestFor = (
    invocation: Invocation,
    { method, url, headers: own, body }: OutgoingCall,
  ): StepRequest => {
    const { effects } = invocation.call;
    const { user } = invocation.call.verified;
    if (forwarder.sendsToken && user && !user.accessToken)
      throw unauthenticated('This login has no token that is still good. Sign in again.');
    // An upstream could echo a header, so a cached function passes on only those that it may read.
    const loop = { 'cdn-loop': invocation.call.headers['cdn-loop'] };
    const call = { ...invocation.call, headers: { ...visibleHeaders(invocation), ...loop } };
    const all = forwarder.headersFor(call, describesCallersRequest);
    const forwarded = invocation.isCached ? without(all, isForwardingHeader) : all;

    const isHopByHop = hopByHop(own);
    const headers: HeaderMap = {
      ...forwarded,
      ...without(own, (name) => isHopByHop(name) || TRANSPORT_HEADERS.includes(name)),
      // An SDK requires a key, and the placeholder that it was given must not replace the user's token.
      ...(forwarder.sendsToken && { [forwarder.tokenHeader]: forwarded[forwarder.tokenHeader] }),
      'accept-encoding': DECODABLE,
      ...config.headers,
    };
    if (!isSafeMethod(method)) effects.readOnly = false;
    const path = withQuery(url.pathname, url.search.slice(1));
    return {
      method,
      path,
      headers,
      body,
      personal: upstream.pauses && forwarder.forwardsCredentials(call),
      effects,
    };
  };

  const follow = async (
    call: Call,
    first: StepRequest,
    maxRedirects: number,
    deadline: Deadline,
  ): Promise<Reply> => {
    for (let request = first, redirects = 0; ; redirects++) {
      const reply = await send(call, request, deadline);
      const next = redirects < maxRedirects && redirected(request, reply, config);
      if (!next) return reply;
      discard(reply.body);
      request = next;
    }
  };

  /** Resolves at the reply's headers, with its body decoded. */
  return async (invocation: Invocation, outgoing: OutgoingCall): Promise<Reply> => {
    const { signal, followsRedirects } = outgoing;
    if (invocation.reason) throw invocation.reason;
    // A client that was kept for later would carry this caller's credentials into another's request.
    if (invocation.state === 'ended')
      throw new Error(`upstream("${config.name}") was used after the function that got it had ended.`);
    signal?.throwIfAborted();
    const request = requestFor(invocation, outgoing);

    const received = await invocation
      .deadlineForCall(route.timeout)
      .within(Infinity, (deadline) => {
        const stopListening = [
          onAbort(signal, () => deadline.abort(ABANDONED)),
          invocation.onEnd((reason) => reason && deadline.abort(reason)),
        ];
        return follow(invocation.call, request, followsRedirects ? limits.redirects : 0, deadline).finally(
          () => {
            for (const stop of stopListening) stop();
          },
        );
      })
      .catch((error) => Promise.reject(signal?.aborted ? signal.reason : error));

    addUpstreamTags(invocation.call.forReply.builtFrom, received.headers);
    const reply = decodeUnlessAccepted({ ...received, headers: filterReplyHeaders(received.headers) });
    const { body } = reply;
    if (!Buffer.isBuffer(body)) {
      // A body that the function leaves unread would hold its connection.
      const stopListening = [
        onAbort(signal, () => body.destroy(signal?.reason)),
        invocation.onEnd((reason) => body.destroy(reason ?? ABANDONED)),
      ];
      finished(body, () => {
        for (const stop of stopListening) stop();
      });
    }
    return reply;
  };
}

function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  signal?.addEventListener('abort', listener);
  return () => signal?.removeEventListener('abort', listener);
}
