import { createStepCache, type StepCache } from '../../cache/step-cache.ts';
import { discard, EMPTY } from '../../core/body.ts';
import type { Call, WholeReply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { Deadline } from '../../core/deadline.ts';
import type { Data } from '../../core/json.ts';
import { isSuccess } from '../../http/status.ts';
import { dependenceOn } from '../forwarding/dependence.ts';
import { rewriteCookie } from '../forwarding/locations.ts';
import { replyReader } from '../forwarding/reply-reader.ts';
import type { HeaderForwarder } from '../forwarding/request-headers.ts';
import type { HandlerServices } from '../services.ts';
import { redirected } from './redirects.ts';
import type { StepRequest } from './request.ts';
import type { StepConfig } from './step-settings.ts';

interface FetchedStep {
  name: string;
  config: StepConfig;
  forwarder: HeaderForwarder;
  /** The step's `failWhen`. A reply that meets it is the upstream's failure, and is never cached. */
  isFailure: ((call: Call, value: Data) => boolean) | undefined;
  /** The step's `require`. It throws if this caller may not have the value, which is cached all the same. */
  checkRequired: ((call: Call, value: Data) => void) | undefined;
}

interface StepReply {
  reply: WholeReply;
  /** The parsed body of a success that has passed the step's tests. Null for any other status. */
  value: Data;
}

/** Gets a step's reply from its upstream or its cache, and parses it. */
export function stepFetcher(route: RouteConfig, step: FetchedStep, services: HandlerServices) {
  const { name, config, forwarder, isFailure, checkRequired } = step;
  const { limits } = services;
  const upstream = services.upstream(config.upstream);
  const reader = replyReader(config.upstream, `to the step "${name}"`, limits);
  const cache =
    config.cache &&
    createStepCache(services, route, name, config.cache, dependenceOn(route, [forwarder], false));

  const read = (call: Call, reply: WholeReply): Data => {
    const value = config.parse === 'text' ? reader.text(reply) : reader.json(reply);
    if (isFailure?.(call, value)) throw reader.unusable('met its "failWhen"');
    return value;
  };

  const fetch = async (call: Call, first: StepRequest, deadline: Deadline): Promise<WholeReply> => {
    for (let request = first, redirects = 0; ; redirects++) {
      const reply = await upstream.send(request, deadline);
      const { status, headers } = reply;
      const cookies =
        upstream.config.transparent &&
        headers['set-cookie'] &&
        services.secrets.keepOutOf(headers, call.user?.accessToken)['set-cookie'];
      if (cookies) {
        const sent = { call, upstream: upstream.config, sent: request.path };
        call.cookies.push(...[cookies].flat().map((cookie) => rewriteCookie(cookie, sent)));
      }
      if (isSuccess(status)) return reader.whole(reply, deadline);
      if (config.relay?.includes(status)) return { ...(await reader.whole(reply, deadline)), relayed: true };
      discard(reply.body);
      const next = redirects < limits.redirects && redirected(request, reply, upstream.config);
      if (!next) return { status, headers, body: EMPTY };
      request = next;
    }
  };

  const fetchThrough = async (cache: StepCache, call: Call, request: StepRequest, deadline: Deadline) => {
    const identity = [
      forwarder.variant(call),
      ...Object.keys(config.headers).map((name) => request.headers[name]),
    ];
    const send = async (conditional: StepRequest, within: Deadline) => {
      const reply = await fetch(call, conditional, within);
      // Read before the cache sees it, so that an unusable reply counts as a failure and is never stored.
      if (isSuccess(reply.status)) read(call, reply);
      return reply;
    };
    return reader.whole(await cache({ call, request, identity, deadline, send }), deadline);
  };

  return async (call: Call, request: StepRequest, deadline: Deadline): Promise<StepReply> => {
    const reply = await (cache
      ? fetchThrough(cache, call, request, deadline)
      : fetch(call, request, deadline));
    if (!isSuccess(reply.status)) return { reply, value: null };
    const value = read(call, reply);
    checkRequired?.(call, value);
    return { reply, value };
  };
}
