import type { Json, RouteConfig, StepConfig } from '../../config/types.ts';
import { discard, EMPTY } from '../../core/body.ts';
import type { Call, HeaderMap, PlannedCall, Reply } from '../../core/call.ts';
import type { Deadline } from '../../core/deadline.ts';
import { GatewayError } from '../../core/errors.ts';
import { fillJson, type Scope } from '../../core/template.ts';
import { parseRetryAfter } from '../../http/dates.ts';
import { DECODABLE, decodeUnlessAccepted } from '../../http/encoding.ts';
import { header, without } from '../../http/headers.ts';
import { isSuccess } from '../../http/status.ts';
import { upstreamBusy } from '../../upstream/quota.ts';
import type { UpstreamRequest } from '../../upstream/types.ts';
import { compileExpression } from '../forwarding/expression.ts';
import { HeaderForwarder, isCondition } from '../forwarding/request-headers.ts';
import { compileTarget } from '../forwarding/target.ts';
import { parseUpstreamJson, readUpstreamJson } from '../forwarding/upstream-json.ts';
import type { HandlerServices } from '../services.ts';

export interface StepResult {
  value: Json;
  /** The reply's headers, if the upstream was told enough about the caller for them to bind the whole. */
  headers: HeaderMap | undefined;
}

export interface Step {
  name: string;
  config: StepConfig;
  forwarder: HeaderForwarder;
  /** One call to the upstream, or to the step's cache. */
  run(call: Call, scope: Scope, deadline: Deadline): Promise<StepResult>;
  describe(call: Call, scope: Scope): PlannedCall;
}

export function compileStep(
  route: RouteConfig,
  name: string,
  config: StepConfig,
  services: HandlerServices,
): Step {
  const { limits } = services;
  const upstream = services.upstream(config.upstream);
  const { transparent, forwardHeaders } = upstream.config;
  const forwarder = new HeaderForwarder(route, upstream.config);
  const target = compileTarget(route, config, upstream.config);
  const cache = config.cache && services.stepCache(route, name, config.cache);
  const required =
    config.require &&
    compileExpression(`$boolean((${config.require}\n))`, `The "require" of step "${name}"`, limits);

  // The step makes a request of its own, so the caller's say on content and conditions does not apply.
  const concernsTheCaller = (header: string) =>
    header.startsWith('content-') ||
    isCondition(header) ||
    (header === 'accept-language' && !transparent && !forwardHeaders.includes(header));

  const requestFor = (call: Call, scope: Scope) => {
    const body = config.body && Buffer.from(JSON.stringify(fillJson(config.body, scope) ?? null));
    const own: HeaderMap = { accept: 'application/json', 'accept-encoding': DECODABLE };
    if (body) own['content-type'] = 'application/json';
    const headers = { ...without(forwarder.headersFor(call), concernsTheCaller), ...own };
    target.setHeaders(headers, scope);
    const personal = forwarder.forwardsCredentials(call);
    return { method: config.method, path: target.url(scope, '', ''), headers, body, personal };
  };

  const send = async (request: UpstreamRequest, deadline: Deadline): Promise<Reply> => {
    const reply = decodeUnlessAccepted(await upstream.send(request, deadline));
    if (!isSuccess(reply.status)) {
      discard(reply.body);
      return { ...reply, body: EMPTY };
    }
    const body = await readUpstreamJson(reply, config.upstream, limits, deadline);
    // Parsed before the cache sees it, so that broken JSON counts as a failure and is never stored.
    if (cache) parseUpstreamJson(reply.status, body, config.upstream, limits);
    return { ...reply, body };
  };

  return {
    name,
    config,
    forwarder,
    async run(call, scope, deadline) {
      const request = requestFor(call, scope);
      const identity = [
        forwarder.variant(call),
        ...Object.keys(config.headers).map((name) => request.headers[name]),
      ];
      const reply = await (cache
        ? cache({ call, scope, request, identity, deadline, send })
        : send(request, deadline));
      if (!isSuccess(reply.status)) throw refusal(name, config.upstream, reply);
      const bytes = await readUpstreamJson(reply, config.upstream, limits, deadline);
      const value = parseUpstreamJson(reply.status, bytes, config.upstream, limits);
      if (
        required &&
        !(await required(value, { params: call.params, query: call.query, user: call.user?.claims }))
      ) {
        throw nothingFound(name);
      }
      return { value, headers: transparent || forwardHeaders.length > 0 ? reply.headers : undefined };
    },
    describe: (call, scope) => ({ step: name, upstream: config.upstream, ...requestFor(call, scope) }),
  };
}

function refusal(step: string, upstream: string, { status, headers }: Reply): GatewayError {
  if (status === 404 || status === 410) return nothingFound(step);
  if (status === 429) return upstreamBusy(upstream, parseRetryAfter(header(headers, 'retry-after')) ?? 1000);
  return new GatewayError(
    'upstream_failed',
    `The upstream "${upstream}" answered ${status} to the step "${step}".`,
  );
}

function nothingFound(step: string): GatewayError {
  return new GatewayError('not_found', `Nothing was found for "${step}".`);
}
