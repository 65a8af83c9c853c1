import { keepParsedBody, type ParsedBody, parsedBodyOf } from '../../cache/parsed-bodies.ts';
import { ownCopy } from '../../cache/records.ts';
import { createStepCache, type StepCache } from '../../cache/step-cache.ts';
import { addUpstreamTags } from '../../cache/tags.ts';
import { discard, EMPTY } from '../../core/body.ts';
import type { Call, WholeReply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { Deadline } from '../../core/deadline.ts';
import type { HeldMemory } from '../../core/held-memory.ts';
import type { Data } from '../../core/json.ts';
import { isSuccess } from '../../http/status.ts';
import { droppedHeaderTest } from '../../upstream/dropped-headers.ts';
import { dependenceOn } from '../forwarding/dependence.ts';
import { rewriteCookie } from '../forwarding/locations.ts';
import { replyReader } from '../forwarding/reply-reader.ts';
import type { HeaderForwarder } from '../forwarding/request-headers.ts';
import type { HandlerServices } from '../services.ts';
import type { ComposedCall } from './composed-call.ts';
import { redirected } from './redirects.ts';
import type { StepRequest } from './request.ts';
import type { StepConfig } from './step-settings.ts';
import { storableHeaders } from './storable-headers.ts';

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
  const work = services.workFor(route);
  const reader = replyReader(config.upstream, `to the step "${name}"`, limits);
  const passesCookies =
    upstream.config.transparent && !droppedHeaderTest(upstream.config.dropHeaders)('set-cookie');
  const cache =
    config.cache && createStepCache(services, route, name, config.cache, dependenceOn(route, [forwarder]));

  const hasTests = isFailure !== undefined || checkRequired !== undefined;

  const parse = (reply: WholeReply): Data =>
    config.parse === 'text' ? reader.text(reply) : reader.json(reply);

  const checkUsable = (call: Call, value: Data): void => {
    if (isFailure?.(call, value)) throw reader.unusable('met its "failWhen"');
  };

  const tested = (call: Call, reply: WholeReply, value: Data): StepReply => {
    checkUsable(call, value);
    checkRequired?.(call, value);
    return { reply, value };
  };

  const fetch = async (
    call: Call,
    first: StepRequest,
    deadline: Deadline,
    held: HeldMemory,
  ): Promise<WholeReply> => {
    for (let request = first, redirects = 0; ; redirects++) {
      const reply = await upstream.send(request, deadline);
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
    request: StepRequest,
    deadline: Deadline,
  ): Promise<StepReply> => {
    const { held } = call;
    const reply = await fetch(call, request, deadline, held);
    addUpstreamTags(call.forReply.builtFrom, reply.headers);
    if (!isSuccess(reply.status)) return { reply, value: null };
    const read = () => {
      const value = held.parse(reply.body.length, () => parse(reply));
      return tested(call, reply, value);
    };
    return work.run(call, read, deadline);
  };

  const parseToShare = (reply: WholeReply, held: HeldMemory): ParsedBody => {
    held.expectToParse(reply.body.length);
    // A value that filled the cache would push out its own entry.
    return keepParsedBody(reply.body, parse(reply), limits.memoryCache / 2);
  };

  /** The cache's fetch may outlive the request that started it, so it has its own account of memory. */
  const fetchForCache = async (
    call: Call,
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
      // The value is found by its body, so this must be the very buffer that the cache will keep.
      const reply = { ...fetched, headers, body: ownCopy(fetched.body) };
      // Read before the cache sees it, so that an unusable reply counts as a failure and is never stored.
      await work.run(call, () => checkUsable(call, parseToShare(reply, held).value), deadline);
      return reply;
    } finally {
      held.release();
    }
  };

  const fetchCached = async (
    cache: StepCache,
    call: ComposedCall,
    request: StepRequest,
    deadline: Deadline,
  ): Promise<StepReply> => {
    const { held } = call;
    const identity = [
      forwarder.variant(call),
      ...Object.keys(config.headers).map((name) => request.headers[name]),
    ];
    const send = (conditional: StepRequest, within: Deadline, subjects: Set<string> | undefined) =>
      fetchForCache(call, conditional, within, subjects);
    const owner = config.isSameForEverybody ? undefined : call.verified.user;
    const answer = await cache({ call, owner, request, identity, deadline, send });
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
      return tested(call, reply, parsed.value);
    };
    const takesCpu = hasTests || !parsedBodyOf(reply.body);
    return takesCpu ? work.run(call, read, deadline) : read();
  };

  return (call: ComposedCall, request: StepRequest, deadline: Deadline): Promise<StepReply> =>
    cache ? fetchCached(cache, call, request, deadline) : fetchFresh(call, request, deadline);
}
