import type { CacheConfig, RouteConfig } from '../config/types.ts';
import type { HeaderMap } from '../core/call.ts';
import { fillText, type Scope } from '../core/template.ts';
import { isCredentialHeader } from '../http/credentials.ts';
import type { Credentials, Policy } from './rules/policy.ts';
import { standardPolicy } from './rules/standard-policy.ts';
import { ttlPolicy } from './rules/ttl-policy.ts';
import { routeSubject, tagSubject } from './subjects.ts';

export function policyFor(route: RouteConfig, config: CacheConfig): Policy {
  const perUser = route.auth !== undefined;
  return config.mode === 'ttl' ? ttlPolicy(config, perUser) : standardPolicy(perUser);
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

export function subjectsOf(route: RouteConfig, configs: (CacheConfig | undefined)[], scope: Scope): string[] {
  const tags = configs.flatMap((config) => config?.tags ?? []).flatMap((tag) => fillText(tag, scope) ?? []);
  return [routeSubject(route.name), ...tags.map(tagSubject)];
}
