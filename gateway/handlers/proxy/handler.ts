import { addUpstreamTags } from '../../cache/tags.ts';
import type { Call, Reply, WholeReply } from '../../core/call.ts';
import { isJsonType, writtenJsonReply } from '../../core/json.ts';
import { andThen } from '../../core/sequence.ts';
import { scopeOf } from '../../core/template.ts';
import type { Evaluate } from '../../functions/bind.ts';
import { compileJson, type LogicPlace } from '../../functions/logic.ts';
import { DECODABLE, decodeUnlessAccepted, recoded } from '../../http/encoding.ts';
import { header, without } from '../../http/headers.ts';
import { isSuccess } from '../../http/status.ts';
import { catchAllName, parsePattern } from '../../routing/pattern.ts';
import type { UpstreamRequest } from '../../upstream/types.ts';
import { dependenceOn } from '../forwarding/dependence.ts';
import { rewriteLocations } from '../forwarding/locations.ts';
import { replyHeaderFilter } from '../forwarding/reply-headers.ts';
import { replyReader } from '../forwarding/reply-reader.ts';
import { HeaderForwarder, isCondition } from '../forwarding/request-headers.ts';
import { compileTarget, targetRules } from '../forwarding/target.ts';
import { callerSender } from '../forwarding/user-token.ts';
import type { HandlerFactory } from '../services.ts';
import { openUpload } from './upload.ts';

const OUTDATED_BY_A_SHAPE = ['etag', 'last-modified', 'content-type', 'accept-ranges'];

/** A caller may choose among kinds of JSON, as some APIs are versioned that way, but nothing else. */
function jsonOnly(accept: string | undefined): string {
  const isJson = accept?.split(',').every((member) => isJsonType(member.split(';', 1)[0]?.trim() ?? ''));
  return accept && isJson ? accept : 'application/json';
}

export const createProxyHandler: HandlerFactory<'proxy'> = (route, config, services) => {
  const upstream = services.upstream(config.upstream);
  const { name } = upstream.config;
  const forwarder = new HeaderForwarder(route, upstream.config, config);
  const send = callerSender(upstream, forwarder);
  const relayedHeaders = replyHeaderFilter(route, upstream.config);
  const target = compileTarget(route, config, upstream.config);
  const hasCatchAll = catchAllName(parsePattern(route.path)) !== undefined;
  const shapePlace: LogicPlace = {
    route,
    what: "The route's shape",
    input: 'requestWithReply',
    ownsReply: true,
  };
  const shape = route.shape && compileJson(route.shape, shapePlace, services);
  const work = shape ? services.workFor(route) : undefined;
  const reader = replyReader(name, "for the route's shape", services.limits);

  const requestFor = (call: Call): UpstreamRequest => {
    const scope = scopeOf(call);
    let headers = forwarder.headersFor(call);
    // A shape needs the whole of the JSON, and what the caller holds is not what the upstream sent.
    if (shape) {
      headers = without(headers, isCondition);
      headers.accept = jsonOnly(header(headers, 'accept'));
      headers['accept-encoding'] = DECODABLE;
    }
    target.setHeaders(headers, scope);
    return {
      method: shape && call.method === 'HEAD' ? 'GET' : call.method,
      path: target.url(scope, call.remainder, call.verified.search),
      headers,
      body: call.verified.rawBody,
      websocket: config.websocket && call.incoming.websocket,
      personal: upstream.pauses && forwarder.forwardsCredentials(call),
      effects: call.effects,
    };
  };

  const reshape = (call: Call, reply: WholeReply, evaluate: Evaluate<Buffer>) =>
    andThen(evaluate(call, { reply: reader.json(reply) }), (shaped): Reply => {
      const headers = without(recoded(reply.headers), (header) => OUTDATED_BY_A_SHAPE.includes(header));
      return writtenJsonReply(shaped, reply.status, headers);
    });

  const readAndReshape = async (call: Call, received: Reply, evaluate: Evaluate<Buffer>) => {
    const held = services.holdMemory();
    try {
      const whole = await reader.whole(received, call.deadline, held.replies);
      return await services.workFor(route).run(call, () => reshape(call, whole, evaluate));
    } finally {
      held.release();
    }
  };

  const forward = (call: Call, request: UpstreamRequest) =>
    send(call, request, call.deadline).then((received) => {
      addUpstreamTags(call.forReply.builtFrom, received.headers);
      received.headers = relayedHeaders(received.headers);
      const relay = {
        call,
        upstream: upstream.config,
        sent: request.path,
        hasCatchAll,
        status: received.status,
      };
      rewriteLocations(received.headers, relay);
      if (shape && isSuccess(received.status) && received.status !== 204 && received.status !== 205) {
        return readAndReshape(call, received, shape);
      }
      return decodeUnlessAccepted(received, header(call.headers, 'accept-encoding'));
    });

  const handle = (call: Call) => {
    const request = requestFor(call);
    const source = call.verified.rawBody ? undefined : call.incoming.openBody?.();
    if (!source) return forward(call, request);
    return openUpload(call, source, route).then((body) => forward(call, { ...request, body }));
  };

  return {
    handle: work ? (call) => work.start(call.deadline, () => handle(call)) : handle,
    dependence: {
      ...dependenceOn(route, [forwarder]),
      sent: (call) => requestFor(call).headers,
    },
    describe: (call) => [{ upstream: name, rules: targetRules(config), ...requestFor(call) }],
  };
};
