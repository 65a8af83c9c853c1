import { isCookieHeader } from '../../cache/rules/policy.ts';
import { createStepCache, type StepCache } from '../../cache/step-cache.ts';
import { discard, EMPTY } from '../../core/body.ts';
import type { Call, HeaderMap, PlannedCall, Reply, WholeReply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { Deadline } from '../../core/deadline.ts';
import { GatewayError } from '../../core/errors.ts';
import type { Data } from '../../core/json.ts';
import type { Scope } from '../../core/template.ts';
import { isTrue, lookUp } from '../../expression/values.ts';
import { isTargetedCacheHeader } from '../../http/cache-control.ts';
import { parseRetryAfter } from '../../http/dates.ts';
import { header, without } from '../../http/headers.ts';
import { isSuccess, statusNames } from '../../http/status.ts';
import { upstreamBusy } from '../../upstream/quota.ts';
import { dependenceOn } from '../forwarding/dependence.ts';
import { routeExpression } from '../forwarding/expression.ts';
import { rewriteCookie, rewriteLocations } from '../forwarding/locations.ts';
import { relayedHeaders } from '../forwarding/reply-headers.ts';
import { replyReader } from '../forwarding/reply-reader.ts';
import { HeaderForwarder } from '../forwarding/request-headers.ts';
import type { HandlerServices } from '../services.ts';
import { redirected } from './redirects.ts';
import { requestMaker, type StepRequest } from './request.ts';
import type { StepConfig } from './step-settings.ts';

export interface StepResult {
  value: Data;
  headers: HeaderMap;
}

export type Step = ReturnType<typeof compileStep>;

/** Ends a composition with a step's reply. */
export class Relay {
  readonly reply: Reply;

  constructor(reply: Reply) {
    this.reply = reply;
  }
}

export function compileStep(route: RouteConfig, name: string, config: StepConfig, services: HandlerServices) {
  const { limits } = services;
  const upstream = services.upstream(config.upstream);
  const { transparent, retryAfter = 1000 } = upstream.config;
  const forwarder = new HeaderForwarder(route, upstream.config);
  const requestFor = requestMaker(route, name, config, forwarder);
  const reader = replyReader(config.upstream, `to the step "${name}"`, limits);
  const cache =
    config.cache &&
    createStepCache(services, route, name, config.cache, dependenceOn(route, [forwarder], false));
  const [when, failWhen, required] = (['when', 'failWhen', 'require'] as const).map((key) => {
    const source = config[key];
    return source && routeExpression(source, `The "${key}" of step "${name}"`, limits);
  });
  const nothingFound = () =>
    new GatewayError('not_found', config.notFound ?? `Nothing was found for "${name}".`);
  const sentAs = (call: Call, { path }: StepRequest) => ({ call, upstream: upstream.config, sent: path });
  const variablesOf = ({ params, query, user }: Call) => ({ params, query, user: user?.claims });

  const read = (call: Call, reply: WholeReply): Data => {
    const value = config.parse === 'text' ? reader.text(reply) : reader.json(reply);
    if (failWhen && isTrue(failWhen(value, variablesOf(call)))) throw reader.unusable('met its "failWhen"');
    return value;
  };

  const fetch = async (call: Call, first: StepRequest, deadline: Deadline): Promise<WholeReply> => {
    for (let request = first, redirects = 0; ; redirects++) {
      const reply = await upstream.send(request, deadline);
      const { status, headers } = reply;
      const cookies =
        transparent &&
        headers['set-cookie'] &&
        services.secrets.keepOutOf(headers, call.user?.accessToken)['set-cookie'];
      if (cookies)
        call.cookies.push(...[cookies].flat().map((cookie) => rewriteCookie(cookie, sentAs(call, request))));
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

  const refusal = (call: Call, request: StepRequest, { status, headers, body }: WholeReply) => {
    if (config.relay?.includes(status)) {
      const own = (header: string) => isCookieHeader(header) || isTargetedCacheHeader(header);
      const kept = without(relayedHeaders(headers, transparent, route.cors !== undefined), own);
      rewriteLocations(kept, sentAs(call, request));
      return new Relay({ status, headers: { ...kept, 'cache-control': 'no-store' }, body, relayed: true });
    }
    if (status === 404 || status === 410) return nothingFound();
    if (status === 429)
      return upstreamBusy(config.upstream, parseRetryAfter(header(headers, 'retry-after')) ?? retryAfter);
    return new GatewayError(
      'upstream_failed',
      `The upstream "${config.upstream}" answered ${status} to the step "${name}".`,
    );
  };

  return {
    name,
    config,
    forwarder,

    isWanted(scope: Scope): boolean {
      if (!when) return true;
      // Only those that it waited for, or the answer would depend on which upstream was quicker.
      const steps = Object.fromEntries(config.needs.map((need) => [need, lookUp(scope.steps, need)]));
      return isTrue(when({ ...scope, steps }));
    },
    /** One call to the upstream, or to the step's cache. Throws a Relay for a reply that is to go to the caller. */
    async run(call: Call, scope: Scope, deadline: Deadline): Promise<StepResult> {
      const request = requestFor(call, scope);
      const reply = await (cache
        ? fetchThrough(cache, call, request, deadline)
        : fetch(call, request, deadline));
      if (!isSuccess(reply.status)) throw refusal(call, request, reply);
      const value = read(call, reply);
      if (required && !isTrue(required(value, variablesOf(call)))) throw nothingFound();
      return { value, headers: reply.headers };
    },
    describe: (call: Call, scope: Scope): PlannedCall => ({
      upstream: config.upstream,
      rules: rulesOf(config),
      ...requestFor(call, scope),
    }),
  };
}

function rulesOf({ when, form, parse, failWhen, relay, notFound }: StepConfig): string[] {
  const oneLine = (source: string) => source.trim().replace(/\s+/g, ' ');
  return [
    when && `only when ${oneLine(when)}`,
    form && `sends the form fields ${Object.keys(form).join(', ')}`,
    parse === 'text' && 'reads the reply as text',
    failWhen && `fails when ${oneLine(failWhen)}`,
    relay?.length && `relays ${statusNames(relay).join(', ')}`,
    notFound && `not found: ${notFound}`,
  ].filter((rule) => typeof rule === 'string');
}
