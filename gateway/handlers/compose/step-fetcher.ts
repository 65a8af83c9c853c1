import { keepParsedBody, type ParsedBody, parsedBodyOf } from '../../cache/parsed-bodies.ts';
import { ownCopy } from '../../cache/records.ts';
import { createStepCache, type StepCache } from '../../cache/step-cache.ts';
import { addUpstreamTags } from '../../cache/tags.ts';
import { CallersOwnFailure } from '../../cache/types.ts';
import { discard, EMPTY } from '../../core/body.ts';
import type { Call, MaybePromise, WholeReply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { Deadline } from '../../core/deadline.ts';
import { isGatewayError } from '../../core/errors.ts';
import type { HeldMemory } from '../../core/held-memory.ts';
import type { Data } from '../../core/json.ts';
import { andThen } from '../../core/sequence.ts';
import type { Scope } from '../../core/template.ts';
import { compileTest, type LogicPlace } from '../../functions/logic.ts';
import type { Logic } from '../../functions/settings.ts';
import { isSuccess } from '../../http/status.ts';
import { droppedHeaderTest } from '../../upstream/dropped-headers.ts';
import { rewriteCookie } from '../forwarding/locations.ts';
import { replyReader } from '../forwarding/reply-reader.ts';
import type { HeaderForwarder } from '../forwarding/request-headers.ts';
import { refreshingSender } from '../forwarding/user-token.ts';
import { varianceFrom } from '../forwarding/variance.ts';
import type { HandlerServices } from '../services.ts';
import type { ComposedCall } from './composed-call.ts';
import { redirected } from './redirects.ts';
import type { StepRequest } from './request.ts';
import type { StepConfig } from './step-settings.ts';
import { neededSteps } from './step-tests.ts';
import { storableHeaders } from './storable-headers.ts';

interface FetchedStep {
  name: string;
  config: StepConfig;
  forwarder: HeaderForwarder;
  /**
   * Runs the step's `require`, and throws if this caller may not have the value. The value is cached either
   * way.
   */
  checkRequired:
    | ((call: Call, scope: Scope, value: Data, deadline: Deadline) => MaybePromise<void>)
    | undefined;
}

interface StepReply {
  reply: WholeReply;
  /** The parsed body of a 2xx reply that has passed the step's tests. Null for any other status. */
  value: Data;
}

/** Gets a step's reply from its upstream or its cache, and parses it. */
export function stepFetcher(route: RouteConfig, step: FetchedStep, services: HandlerServices) {
  const { name, config, forwarder, checkRequired } = step;
  const { limits } = services;
  const upstream = services.upstream(config.upstream);
  const sendAsCaller = refreshingSender(upstream, forwarder);
  const work = services.workFor(route);
  const reader = replyReader(config.upstream, `to the step "${name}"`, limits);
  const passesCookies =
    upstream.config.transparent && !droppedHeaderTest(upstream.config.dropHeaders)('set-cookie');
  const cache =
    config.cache && createStepCache(services, route, name, config.cache, varianceFrom(route, [forwarder]));

  const failWhenPlace: LogicPlace = {
    route,
    what: `The "failWhen" of step "${name}"`,
    input: 'reply',
    stepCache: config.cache,
  };
  const isFailure =
    config.failWhen === undefined ? undefined : compileTest(config.failWhen, failWhenPlace, services);
  const hasTests = isFailure !== undefined || checkRequired !== undefined;

  const parse = (reply: WholeReply): Data =>
    config.parse === 'text' ? reader.text(reply) : reader.json(reply);

  const failsByRequest = config.failWhen !== undefined && mayReadRequest(config.failWhen);

  /**
   * Throws if the reply meets the step's `failWhen`. That counts as the upstream's failure, and is never
   * cached.
   */
  const checkUsable = (call: Call, scope: Scope, value: Data, deadline: Deadline): MaybePromise<void> => {
    if (!isFailure) return undefined;
    return andThen(
      isFailure(call, { reply: value, steps: neededSteps(config, scope), deadline }),
      (failed) => {
        if (failed) throw reader.unusable('met its "failWhen"');
      },
    );
  };

  /**
   * `checkUsable` inside a shared fetch. A function's `fail` can quote the request that started the fetch, so
   * the other callers who wait for it must not get that error.
   */
  const checkForCache = async (call: Call, scope: Scope, value: Data, deadline: Deadline): Promise<void> => {
    try {
      await checkUsable(call, scope, value, deadline);
    } catch (error) {
      throw failsByRequest && isGatewayError(error) ? new CallersOwnFailure(error) : error;
    }
  };

  const tested = (
    call: Call,
    scope: Scope,
    result: StepReply,
    deadline: Deadline,
  ): MaybePromise<StepReply> => {
    const usable = checkUsable(call, scope, result.value, deadline);
    const allowed = andThen(usable, () => checkRequired?.(call, scope, result.value, deadline));
    return andThen(allowed, () => result);
  };

  const fetch = async (
    call: Call,
    first: StepRequest,
    deadline: Deadline,
    held: HeldMemory,
  ): Promise<WholeReply> => {
    for (let request = first, redirects = 0; ; redirects++) {
      const reply = await sendAsCaller(call, request, deadline);
      const { status, headers } = reply;
      const cookies =
        passesCookies &&
        headers['set-cookie'] &&
        services.secrets.keepOutOf(headers, call.verified.user?.accessToken)['set-cookie'];
      if (cookies) {
        const sent = { call, upstream: upstream.config, sent: request.path };
        call.forReply.cookies.push(...[cookies].flat().map((cookie) => rewriteCookie(cookie, sent)));
      }
      if (isSuccess(status)) return reader.whole(reply, deadline, held.replies);
      if (config.relay?.includes(status))
        return { ...(await reader.whole(reply, deadline, held.replies)), relayed: true };
      discard(reply.body);
      const next = redirects < limits.redirects && redirected(request, reply, upstream.config);
      if (!next) return { status, headers, body: EMPTY };
      request = next;
    }
  };

  const fetchFresh = async (
    call: ComposedCall,
    scope: Scope,
    request: StepRequest,
    deadline: Deadline,
  ): Promise<StepReply> => {
    const { held } = call;
    const reply = await fetch(call, request, deadline, held);
    addUpstreamTags(call.forReply.builtFrom, reply.headers);
    if (!isSuccess(reply.status)) return { reply, value: null };
    const read = () => {
      const value = held.parse(reply.body.length, () => parse(reply));
      return tested(call, scope, { reply, value }, deadline);
    };
    return work.run(call, read, deadline);
  };

  const parseToShare = (reply: WholeReply, held: HeldMemory): ParsedBody => {
    held.expectToParse(reply.body.length);
    // A parsed value gets at most half the cache, or it would evict its own entry.
    return keepParsedBody(reply.body, parse(reply), limits.memoryCache / 2);
  };

  /**
   * Fetches for the step's cache. This may outlive the request that started it, so its memory is counted
   * separately.
   */
  const fetchForCache = async (
    call: Call,
    scope: Scope,
    request: StepRequest,
    deadline: Deadline,
    subjects: Set<string> | undefined,
  ): Promise<WholeReply> => {
    const held = services.holdMemory();
    try {
      const fetched = await fetch(call, request, deadline, held);
      addUpstreamTags(subjects, fetched.headers);
      const headers = storableHeaders(fetched.headers, request.headers, call.verified.user, services.secrets);
      if (!isSuccess(fetched.status)) return { ...fetched, headers };
      // Parsed values are looked up by buffer, so this must be the same buffer that the cache will keep.
      const reply = { ...fetched, headers, body: ownCopy(fetched.body) };
      // Parse before the cache sees the reply, so that an unusable one counts as a failure and is never
      // stored.
      await work.run(
        call,
        () => checkForCache(call, scope, parseToShare(reply, held).value, deadline),
        deadline,
      );
      return reply;
    } finally {
      held.release();
    }
  };

  const fetchCached = async (
    cache: StepCache,
    call: ComposedCall,
    scope: Scope,
    request: StepRequest,
    deadline: Deadline,
  ): Promise<StepReply> => {
    const { held } = call;
    const identity = [
      forwarder.variant(call),
      ...Object.keys(config.headers).map((name) => request.headers[name]),
    ];
    const send = (conditional: StepRequest, within: Deadline, subjects: Set<string> | undefined) =>
      fetchForCache(call, scope, conditional, within, subjects);
    const { isSameForEverybody } = config;
    const answer = await cache({ call, isSameForEverybody, request, identity, deadline, send });
    const reply = await reader.whole(answer.reply, deadline);
    held.shareBody(reply.body);
    if (!isSuccess(reply.status)) return { reply, value: null };

    const read = () => {
      let parsed = parsedBodyOf(reply.body);
      if (!parsed) {
        parsed = parseToShare(reply, held);
        answer.reweigh();
      }
      held.shareValue(parsed);
      return tested(call, scope, { reply, value: parsed.value }, deadline);
    };
    const takesCpu = hasTests || !parsedBodyOf(reply.body);
    return takesCpu ? work.run(call, read, deadline) : read();
  };

  return (call: ComposedCall, scope: Scope, request: StepRequest, deadline: Deadline): Promise<StepReply> =>
    cache ? fetchCached(cache, call, scope, request, deadline) : fetchFresh(call, scope, request, deadline);
}

/** Whether a test on a reply can come out differently for two callers who share a cache entry. */
function mayReadRequest(test: Logic): boolean {
  return typeof test !== 'string' || /\$(params|query|body|eval)\b/.test(test);
}
