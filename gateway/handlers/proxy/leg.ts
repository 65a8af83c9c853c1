import { addUpstreamTags } from '../../cache/tags.ts';
import type { Call, PlannedCall, Reply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { Deadline } from '../../core/deadline.ts';
import { isJsonType } from '../../core/json.ts';
import { scopeOf } from '../../core/template.ts';
import { describeLogic } from '../../functions/settings.ts';
import { DECODABLE, decodeUnlessAccepted } from '../../http/encoding.ts';
import { header, isSafeMethod, without } from '../../http/headers.ts';
import { isSuccess } from '../../http/status.ts';
import { catchAllName, parsePattern } from '../../routing/pattern.ts';
import type { UpstreamRequest } from '../../upstream/types.ts';
import { rewriteLocations } from '../forwarding/locations.ts';
import { replyHeaderFilter } from '../forwarding/reply-headers.ts';
import { HeaderForwarder, isConditionalHeader } from '../forwarding/request-headers.ts';
import { compileRequestTemplate, explainRequestTemplate } from '../forwarding/request-template.ts';
import { refreshingSender } from '../forwarding/user-token.ts';
import type { HandlerServices } from '../services.ts';
import { bodyMaker } from './body.ts';
import type { ProxyTarget } from './fallback-settings.ts';
import { reshaper } from './shape.ts';

/** How a proxy calls one upstream and relays its reply. A proxy with a fallback has two legs. */
export interface Leg {
  upstream: string;
  forwarder: HeaderForwarder;
  /** Builds the request, without its body. */
  requestFor(call: Call): UpstreamRequest;
  /** Set if the leg builds its own body, and never sends the caller's. */
  makeBody: ((call: Call) => Promise<Buffer | undefined>) | undefined;
  send(call: Call, request: UpstreamRequest, deadline: Deadline): Promise<Reply>;
  /** Turns what the upstream sent into the caller's reply. */
  relay(call: Call, request: UpstreamRequest, received: Reply): Reply | Promise<Reply>;
  describe(call: Call): PlannedCall;
}

interface LegOptions {
  websocket: boolean;
  /** The caller's headers that this upstream is not sent, besides those that it never sees. */
  withheld?: string[];
}

export function createLeg(
  route: RouteConfig,
  config: ProxyTarget,
  services: HandlerServices,
  { websocket, withheld = [] }: LegOptions,
): Leg {
  const upstream = services.upstream(config.upstream);
  const forwarder = new HeaderForwarder(route, upstream.config, config);
  const relayedHeaders = replyHeaderFilter(route, upstream.config);
  const template = compileRequestTemplate(route, config, upstream.config);
  const hasCatchAll = catchAllName(parsePattern(route.path)) !== undefined;
  const reshape = route.shape ? reshaper(route, route.shape, config.upstream, services) : undefined;
  const makeBody = config.body === undefined ? undefined : bodyMaker(route, config.body, services);

  // CGI-style servers read `x_user_id` as `x-user-id`.
  const isWithheld = (name: string) =>
    withheld.includes(name.replaceAll('_', '-')) || (makeBody !== undefined && describesBody(name));
  const leavesOut = makeBody || withheld.length > 0 ? isWithheld : undefined;

  const requestFor = (call: Call): UpstreamRequest => {
    const scope = scopeOf(call);
    let headers = forwarder.headersFor(call, leavesOut);
    // A shape needs the whole JSON, and the caller's validators are for the shaped reply, not the upstream's.
    if (reshape) {
      headers = without(headers, isConditionalHeader);
      headers.accept = jsonOnly(header(headers, 'accept'));
      headers['accept-encoding'] = DECODABLE;
    }
    if (makeBody && !isSafeMethod(call.method)) headers['content-type'] = 'application/json';
    template.setHeaders(headers, scope);
    return {
      method: reshape && call.method === 'HEAD' ? 'GET' : call.method,
      path: template.url(scope, call.remainder, call.verified.search),
      headers,
      body: undefined,
      websocket: websocket && call.incoming.websocket,
      personal: upstream.pauses && forwarder.forwardsCredentials(call),
      effects: call.effects,
    };
  };

  const relay = (call: Call, { path }: UpstreamRequest, received: Reply) => {
    const { status } = received;
    addUpstreamTags(call.forReply.builtFrom, received.headers);
    received.headers = relayedHeaders(received.headers);
    rewriteLocations(received.headers, { call, upstream: upstream.config, sent: path, hasCatchAll, status });
    if (reshape && isSuccess(status) && status !== 204 && status !== 205) return reshape(call, received);
    return decodeUnlessAccepted(received, header(call.headers, 'accept-encoding'));
  };

  const describe = (call: Call): PlannedCall => {
    const rules = explainRequestTemplate(config);
    if (config.body !== undefined && !isSafeMethod(call.method))
      rules.push(`its body is made by ${describeLogic(config.body)}`);
    return { upstream: config.upstream, rules, ...requestFor(call) };
  };

  const send = refreshingSender(upstream, forwarder);
  return { upstream: config.upstream, forwarder, requestFor, makeBody, send, relay, describe };
}

function describesBody(name: string): boolean {
  return name.startsWith('content-') || name === 'digest' || name === 'repr-digest';
}

/** A caller may choose among kinds of JSON, as some APIs are versioned that way, but nothing else. */
function jsonOnly(accept: string | undefined): string {
  const isJson = accept?.split(',').every((member) => isJsonType(member.split(';', 1)[0]?.trim() ?? ''));
  return accept && isJson ? accept : 'application/json';
}
