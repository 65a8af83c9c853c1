import type { CacheVariance, Call, Reply } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';
import type { Deadline } from '../core/deadline.ts';
import { digest } from '../core/digest.ts';
import { recorderOf } from '../core/recorder.ts';
import { withHeaders } from '../http/headers.ts';
import type { UpstreamRequest } from '../upstream/types.ts';
import { entryTrust } from './first-release.ts';
import { headerKeyReader } from './header-key.ts';
import type { CacheServices } from './response-cache.ts';
import { variantOf } from './rules/vary.ts';
import { credentialsIn, isPersonal, settingsFor, subjectsOf } from './scope.ts';
import type { CacheConfig } from './settings.ts';
import { isTagSubject } from './subjects.ts';
import { upstreamTagSubjects } from './tags.ts';
import { isEntry } from './types.ts';

interface StepCall {
  call: Call;
  /** Whether all callers share the entry. Otherwise each user has their own. */
  isSameForEverybody?: boolean | undefined;
  request: UpstreamRequest & { body: Buffer | undefined };
  /** Everything else that the upstream is sent and may act on, besides the method, URL and body. */
  identity: unknown[];
  deadline: Deadline;
  /** Calls the upstream, and adds the tags in its reply to `subjects`. */
  send(request: StepCall['request'], deadline: Deadline, subjects: Set<string> | undefined): Promise<Reply>;
}

interface StepAnswer {
  reply: Reply;
  /** Tells the cache that the reply's entry has gained a parsed value, which takes memory. */
  reweigh(): void;
}

export type StepCache = (call: StepCall) => Promise<StepAnswer>;

/** Makes the cache of one compose step. */
export function createStepCache(
  services: CacheServices,
  route: RouteConfig,
  step: string,
  config: CacheConfig,
  variance: CacheVariance,
): StepCache {
  const { cache, fingerprint } = services;
  const settingsOf = settingsFor(config, {
    timeout: route.timeout,
    ignoredVary: ['accept', 'accept-encoding', ...(variance.negotiates ?? [])],
    // Later steps need time too, so a step with a stale entry waits only half its time for a hung upstream.
    staleWaitShare: 0.5,
    trusts: entryTrust(services, route, step),
    sharedAcrossUrls: true,
  });

  const headerKeyOf = headerKeyReader([config], variance);
  let prefix: string | undefined;

  return async ({ call, isSameForEverybody, request, identity, deadline, send }) => {
    const owner = isSameForEverybody ? undefined : call.verified.user;
    const settings = settingsOf({ user: owner });
    const credentials = request.personal ? credentialsIn(call.headers) : 'none';
    if (isPersonal(settings.policy, credentials))
      return { reply: await send(request, deadline, call.forReply.builtFrom), reweigh() {} };
    const asked = [request.method, request.path, request.body?.toString(), identity, owner?.cacheKey];
    // The headers in the route's `vary` may change an upstream's reply, so they are part of each step's key
    // too.
    if (route.cache?.vary) asked.push(variantOf(route.cache.vary, () => request.headers));
    prefix ??= `${fingerprint(route)} ${step}`;
    // The request is digested because its path may hold the upstream's API key.
    const key = `${prefix} ${digest(JSON.stringify(asked))}${headerKeyOf(call).suffix}`;
    const { from, result } = await cache.get({
      settings,
      key,
      headers: () => request.headers,
      asked: undefined,
      credentials,
      receivedAt: call.receivedAt,
      deadline,
      subjects: () => subjectsOf(route, [route.cache, config], call, isSameForEverybody),
      fetch: (validators, within, subjects) =>
        send({ ...request, headers: withHeaders(request.headers, validators) }, within, subjects),
    });
    recorderOf(deadline)?.noteStepCache(step, result);
    addTags(call, from);
    return { reply: from, reweigh: () => isEntry(from) && cache.tiers.reweigh(key, from) };
  };
}

/** Adds a step's tags to the route's own cache entry, so that purging the step purges the page too. */
function addTags(call: Call, reply: Reply): void {
  const { builtFrom } = call.forReply;
  if (!builtFrom) return;
  const tags = isEntry(reply) ? reply.subjects.filter(isTagSubject) : upstreamTagSubjects(reply.headers);
  for (const tag of tags) builtFrom.add(tag);
}
