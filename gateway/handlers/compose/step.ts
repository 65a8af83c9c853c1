import { isCookieHeader } from '../../cache/rules/policy.ts';
import type {
  Call,
  HeaderMap,
  MaybePromise,
  PlannedCall,
  PlannedRun,
  Reply,
  WholeReply,
} from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { Deadline } from '../../core/deadline.ts';
import { GatewayError, noteSource } from '../../core/errors.ts';
import type { Data } from '../../core/json.ts';
import { requireValues } from '../../core/required-values.ts';
import type { Placeholder, Scope } from '../../core/template.ts';
import { jsonWriter } from '../../expression/route-expression.ts';
import { unauthenticated } from '../../guards/auth/credentials.ts';
import { isTargetedCacheHeader } from '../../http/cache-control.ts';
import { parseRetryAfter } from '../../http/dates.ts';
import { header, without } from '../../http/headers.ts';
import { isServerFailure, isSuccess } from '../../http/status.ts';
import { upstreamBusy } from '../../upstream/quota.ts';
import { rewriteLocations } from '../forwarding/locations.ts';
import { replyHeaderFilter } from '../forwarding/reply-headers.ts';
import { isEmbeddable } from '../forwarding/reply-reader.ts';
import { HeaderForwarder } from '../forwarding/request-headers.ts';
import type { HandlerServices } from '../services.ts';
import type { ComposedCall } from './composed-call.ts';
import { requestMaker, type StepRequest } from './request.ts';
import type { ScheduledStep } from './schedule.ts';
import { stepFetcher } from './step-fetcher.ts';
import { callPlaceholders, type StepConfig } from './step-settings.ts';
import { stepTests } from './step-tests.ts';

export interface StepResult {
  value: Data;
  /** The value's JSON bytes, if the route has no shape and they can be embedded in other JSON unchanged. */
  source?: Buffer | undefined;
  headers: HeaderMap;
}

export interface Step extends ScheduledStep {
  /** Decides which of the caller's headers go upstream. Absent on a step that runs a function. */
  forwarder?: HeaderForwarder;
  /** The required (`:?`) placeholders that each run of the step fills. */
  requiredValues: Placeholder[];
  isWanted(call: Call, scope: Scope, deadline: Deadline): MaybePromise<boolean>;
  /** Gets the step's value once, maybe from its cache. Throws a `RelayedReply` for a status in `relay`. */
  run(call: ComposedCall, scope: Scope, deadline: Deadline): Promise<StepResult>;
  /**
   * Throws if the results of the step's `forEach` are too large together. Absent if another limit covers
   * them.
   */
  checkResults?: ((call: Call, results: Data[], deadline: Deadline) => MaybePromise<unknown>) | undefined;
  describe(call: Call, scope: Scope): PlannedCall | PlannedRun;
}

/** Thrown to end a composition and send one step's reply to the caller instead. */
export class RelayedReply {
  readonly reply: Reply;

  constructor(reply: Reply) {
    this.reply = reply;
  }
}

export function compileStep(
  route: RouteConfig,
  { name, config, waitsFor }: ScheduledStep<StepConfig>,
  services: HandlerServices,
): Step {
  const { limits } = services;
  const upstream = services.upstream(config.upstream);
  const work = services.workFor(route);
  const { retryAfter = 1000 } = upstream.config;
  const forwarder = new HeaderForwarder(route, upstream.config, config);
  const relayedHeaders = replyHeaderFilter(route, upstream.config);
  const requestFor = requestMaker(route, name, config, forwarder, limits);
  const { isWanted, checkRequired, nothingFound } = stepTests(route, name, config, services);
  const sentAs = (call: Call, { path }: StepRequest) => ({ call, upstream: upstream.config, sent: path });
  const requiredValues = callPlaceholders(config).filter((placeholder) => placeholder.required);

  const fetch = stepFetcher(route, { name, config, forwarder, checkRequired }, services);

  // A function gets a copy of each repeat of a cached reply, though memory counts it once. So check the total
  // size.
  const mayBeCopied = config.forEach && config.cache && route.functions;
  const writeResults = mayBeCopied ? jsonWriter(`The step "${name}"`, limits) : undefined;

  const refusal = (call: Call, request: StepRequest, { status, headers, body }: WholeReply) => {
    if (config.relay?.includes(status)) {
      const own = (header: string) => isCookieHeader(header) || isTargetedCacheHeader(header);
      const kept = without(relayedHeaders(headers), own);
      rewriteLocations(kept, sentAs(call, request));
      return new RelayedReply({
        status,
        headers: { ...kept, 'cache-control': 'no-store' },
        body,
        relayed: true,
      });
    }
    if (status === 401 && forwarder.sendsToken)
      return unauthenticated(
        `The upstream "${config.upstream}" does not accept the caller's token. Sign in.`,
      );
    if (status === 404 || status === 410) return nothingFound();
    if (status === 429)
      return upstreamBusy(config.upstream, parseRetryAfter(header(headers, 'retry-after')) ?? retryAfter);
    const detail = `The upstream "${config.upstream}" answered ${status} to the step "${name}".`;
    return noteSource(new GatewayError('upstream_failed', detail), {
      isUnusableReply: !isServerFailure(status),
    });
  };

  return {
    name,
    config,
    waitsFor,
    forwarder,
    requiredValues,
    isWanted,
    checkResults:
      writeResults && ((call, results, deadline) => work.run(call, () => writeResults(results), deadline)),
    async run(call: ComposedCall, scope: Scope, deadline: Deadline): Promise<StepResult> {
      requireValues(requiredValues, scope);
      const made = work.runLight(call, () => requestFor(call, scope), deadline);
      const request = made instanceof Promise ? await made : made;
      try {
        const { reply, value } = await fetch(call, scope, request, deadline);
        if (!isSuccess(reply.status))
          throw noteSource(refusal(call, request, reply), { upstream: config.upstream });
        const isSentWhole = !route.shape && !config.forEach && config.parse !== 'text';
        const source = isSentWhole && isEmbeddable(reply) ? reply.body : undefined;
        return { value, source, headers: reply.headers };
      } catch (error) {
        // Recorded here, because an optional step's failure never reaches the request's own error handling.
        upstream.stats.recordIfUnusable(error);
        throw error;
      }
    },
    describe: (call: Call, scope: Scope): PlannedCall => ({
      upstream: config.upstream,
      ...requestFor(call, scope),
    }),
  };
}
