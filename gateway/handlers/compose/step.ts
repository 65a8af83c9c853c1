import { isCookieHeader } from '../../cache/rules/policy.ts';
import type { Call, HeaderMap, MaybePromise, PlannedCall, Reply, WholeReply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { Deadline } from '../../core/deadline.ts';
import { GatewayError } from '../../core/errors.ts';
import type { Data } from '../../core/json.ts';
import { requireValues } from '../../core/required-values.ts';
import { type Scope, scopeOf } from '../../core/template.ts';
import { isTrue, lookUp } from '../../expression/values.ts';
import { isTargetedCacheHeader } from '../../http/cache-control.ts';
import { parseRetryAfter } from '../../http/dates.ts';
import { header, without } from '../../http/headers.ts';
import { isSuccess } from '../../http/status.ts';
import { upstreamBusy } from '../../upstream/quota.ts';
import { routeExpression } from '../forwarding/expression.ts';
import { rewriteLocations } from '../forwarding/locations.ts';
import { replyHeaderFilter } from '../forwarding/reply-headers.ts';
import { isEmbeddable } from '../forwarding/reply-reader.ts';
import { HeaderForwarder } from '../forwarding/request-headers.ts';
import type { HandlerServices } from '../services.ts';
import type { ComposedCall } from './composed-call.ts';
import { requestMaker, type StepRequest } from './request.ts';
import type { ScheduledStep } from './schedule.ts';
import { stepFetcher } from './step-fetcher.ts';
import { callPlaceholders } from './step-settings.ts';

export interface StepResult {
  value: Data;
  /** The value as the upstream wrote it, if that can stand inside other JSON. */
  source?: Buffer | undefined;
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

export function compileStep(
  route: RouteConfig,
  { name, config, waitsFor }: ScheduledStep,
  services: HandlerServices,
) {
  const { limits } = services;
  const upstream = services.upstream(config.upstream);
  const work = services.workFor(route);
  const { retryAfter = 1000 } = upstream.config;
  const forwarder = new HeaderForwarder(route, upstream.config, config);
  const relayedHeaders = replyHeaderFilter(route, upstream.config);
  const requestFor = requestMaker(route, name, config, forwarder, limits);
  const [when, failWhen, required] = (['when', 'failWhen', 'require'] as const).map((key) => {
    const source = config[key];
    return source && routeExpression(source, `The "${key}" of step "${name}"`, limits);
  });
  const nothingFound = () =>
    new GatewayError('not_found', config.notFound ?? `Nothing was found for "${name}".`);
  const sentAs = (call: Call, { path }: StepRequest) => ({ call, upstream: upstream.config, sent: path });
  const requiredValues = callPlaceholders(config).filter((placeholder) => placeholder.required);

  const isFailure = failWhen
    ? (call: Call, value: Data) => isTrue(failWhen(value, scopeOf(call)))
    : undefined;
  const checkRequired = required
    ? (call: Call, value: Data) => {
        if (isTrue(required(value, scopeOf(call)))) return;
        throw config.forbidden ? new GatewayError('forbidden', config.forbidden) : nothingFound();
      }
    : undefined;
  const fetch = stepFetcher(route, { name, config, forwarder, isFailure, checkRequired }, services);

  const refusal = (call: Call, request: StepRequest, { status, headers, body }: WholeReply) => {
    if (config.relay?.includes(status)) {
      const own = (header: string) => isCookieHeader(header) || isTargetedCacheHeader(header);
      const kept = without(relayedHeaders(headers), own);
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
    waitsFor,
    forwarder,
    requiredValues,

    isWanted(call: Call, scope: Scope, deadline: Deadline): MaybePromise<boolean> {
      if (!when) return true;
      // Only those that it waited for, or the answer would depend on which upstream was quicker.
      const steps = Object.fromEntries(config.needs.map((need) => [need, lookUp(scope.steps, need)]));
      return work.runLight(call, () => when({ ...scope, steps }, scopeOf(call)), deadline);
    },
    /** One call to the upstream, or to the step's cache. Throws a Relay for a reply that is to go to the caller. */
    async run(call: ComposedCall, scope: Scope, deadline: Deadline): Promise<StepResult> {
      requireValues(requiredValues, scope);
      const made = work.runLight(call, () => requestFor(call, scope), deadline);
      const request = made instanceof Promise ? await made : made;
      const { reply, value } = await fetch(call, request, deadline);
      if (!isSuccess(reply.status)) throw refusal(call, request, reply);
      const source = !route.shape && config.parse !== 'text' && isEmbeddable(reply) ? reply.body : undefined;
      return { value, source, headers: reply.headers };
    },
    describe: (call: Call, scope: Scope): PlannedCall => ({
      upstream: config.upstream,
      ...requestFor(call, scope),
    }),
  };
}
