import { isTargetedCacheHeader, parseCacheControl } from '../../http/cache-control.ts';
import { header, without } from '../../http/headers.ts';
import type { TtlCacheConfig } from '../settings.ts';
import { hasValidator, type Policy, personalHeaders, type ReplyHead, VALIDATION_WINDOW } from './policy.ts';

const STORED = new Set([200, 203, 204, 301, 308]);
const NOT_FOUND = new Set([404, 410]);
const OVERRIDDEN = new Set(['age', 'date', 'expires', 'pragma']);

/** The routes file says how long replies are fresh. The upstream can still say that one is not to be stored. */
export function ttlPolicy(config: TtlCacheConfig, perUser: boolean): Policy {
  const isRestricted = ({ headers }: ReplyHead) => {
    const directives = parseCacheControl(header(headers, 'cache-control'));
    return !config.force && (directives.has('no-store') || (directives.has('private') && !perUser));
  };
  const ttlFor = (status: number) => {
    if (NOT_FOUND.has(status)) return config.notFound;
    return STORED.has(status) ? config.ttl : 0;
  };
  return {
    standard: false,
    perUser,
    shares: (reply) => !isRestricted(reply) && Object.keys(personalHeaders(reply.headers)).length === 0,
    admit(reply, { receivedAt }) {
      const usual = STORED.has(reply.status) && reply.maxTtl === undefined;
      const freshFor = Math.min(ttlFor(reply.status), reply.maxTtl ?? Infinity);
      const staleWhileRevalidate = usual ? config.staleWhileRevalidate : 0;
      const staleIfError = usual ? config.staleIfError : 0;
      const validation = usual && hasValidator(reply.headers) ? VALIDATION_WINDOW : 0;
      const keepFor = freshFor + Math.max(staleWhileRevalidate, staleIfError, validation);
      if (keepFor === 0 || isRestricted(reply)) return undefined;

      const seconds = (duration: number) => Math.floor(duration / 1000);
      const browser = usual ? config.browser : Math.min(config.browser, freshFor);
      const control = [perUser ? 'private' : 'public', `max-age=${seconds(browser)}`];
      // A shorter `browser` time is meant to bring browsers back sooner, so they get no `stale-*` directives.
      if (browser >= config.ttl) {
        if (staleWhileRevalidate) control.push(`stale-while-revalidate=${seconds(staleWhileRevalidate)}`);
        if (staleIfError) control.push(`stale-if-error=${seconds(staleIfError)}`);
      }
      if (parseCacheControl(header(reply.headers, 'cache-control')).has('no-transform'))
        control.push('no-transform');
      const personal = personalHeaders(reply.headers);
      const headers = without(
        reply.headers,
        (name) => OVERRIDDEN.has(name) || name in personal || isTargetedCacheHeader(name),
      );
      headers['cache-control'] = control.join(', ');
      const stale = { staleWhileRevalidate, staleIfError, mustRevalidate: false };
      return {
        headers,
        freshness: { bornAt: receivedAt, freshFor, keepFor, forAuthorized: perUser, ...stale },
      };
    },
  };
}
