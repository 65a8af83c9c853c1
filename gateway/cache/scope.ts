import type { Call, HeaderMap } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';
import { scopeOf } from '../core/template.ts';
import { isCredentialHeader } from '../http/credentials.ts';
import { urlSubject } from './first-release.ts';
import type { Credentials, Policy } from './rules/policy.ts';
import { standardPolicy } from './rules/standard-policy.ts';
import { ttlPolicy } from './rules/ttl-policy.ts';
import type { CacheConfig } from './settings.ts';
import { ownedResourceSubject, resourceSubject, routeSubject } from './subjects.ts';
import { tagSubjects } from './tags.ts';
import type { CacheSettings } from './types.ts';

/** A cache's settings for each caller. Under optional auth, guests share entries under the rules for everybody. */
export function settingsFor(config: CacheConfig, rest: Omit<CacheSettings, 'policy'>) {
  const withPolicy = (perUser: boolean) => ({
    ...rest,
    policy: config.mode === 'ttl' ? ttlPolicy(config, perUser) : standardPolicy(perUser),
  });
  const made: CacheSettings[] = [];
  return ({ user }: Pick<Call['verified'], 'user'>): CacheSettings =>
    (made[user ? 1 : 0] ??= withPolicy(user !== undefined));
}

/** Any credential but a cookie is held to the rules for `Authorization`. */
export function credentialsIn(headers: HeaderMap): Credentials {
  const authorizes = (name: string) =>
    name !== 'cookie' && headers[name] !== undefined && isCredentialHeader(name);
  return Object.keys(headers).some(authorizes) ? 'authorization' : 'cookie';
}

/** Whether the cache must stay out of it: under a `ttl` nothing says that such a reply suits anybody else. */
export function isPersonal(policy: Policy, credentials: Credentials): boolean {
  return credentials !== 'none' && !policy.standard && !policy.perUser;
}

/**
 * The names under which an entry that is fetched for this call can be purged. One that is the same for everybody
 * is nobody's own, so `purge: { path: user }` leaves it.
 */
export function subjectsOf(
  route: RouteConfig,
  configs: (CacheConfig | undefined)[],
  call: Call,
  isSameForEverybody = false,
): string[] {
  const tags = configs.flatMap((config) => config?.tags ?? []);
  const ofUrl = [resourceSubject(call.path), urlSubject(`${call.path}?${call.verified.search}`)];
  if (route.auth && !isSameForEverybody) ofUrl.push(ownedResourceSubject(call.path, call.verified.user));
  return [routeSubject(route.name), ...ofUrl, ...tagSubjects(tags, scopeOf(call))];
}
