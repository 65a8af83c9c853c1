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

/**
 * Makes the function that picks a caller's cache settings: per-user rules for a user, shared rules for a
 * guest.
 */
export function settingsFor(config: CacheConfig, rest: Omit<CacheSettings, 'policy'>) {
  const withPolicy = (perUser: boolean) => ({
    ...rest,
    policy: config.mode === 'ttl' ? ttlPolicy(config, perUser) : standardPolicy(perUser),
  });
  let forUsers: CacheSettings | undefined;
  let forGuests: CacheSettings | undefined;
  return ({ user }: Pick<Call['verified'], 'user'>): CacheSettings => {
    if (user) {
      forUsers ??= withPolicy(true);
      return forUsers;
    }
    forGuests ??= withPolicy(false);
    return forGuests;
  };
}

/**
 * Classifies a request's credentials. Any credential header other than a cookie counts as `Authorization`.
 */
export function credentialsIn(headers: HeaderMap): Credentials {
  const authorizes = (name: string) =>
    name !== 'cookie' && headers[name] !== undefined && isCredentialHeader(name);
  return Object.keys(headers).some(authorizes) ? 'authorization' : 'cookie';
}

/**
 * Whether to bypass the cache. Under a shared `ttl`, nothing says that a reply to credentials suits other
 * callers.
 */
export function isPersonal(policy: Policy, credentials: Credentials): boolean {
  return credentials !== 'none' && !policy.standard && !policy.perUser;
}

/**
 * The purge subjects of an entry that is fetched for this call. An entry that all users share has no owner,
 * so `purge: { path: user }` does not drop it.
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
