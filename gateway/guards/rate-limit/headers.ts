import type { Rate } from '../../config/values.ts';
import type { RateLimitConfig } from './settings.ts';

// The items of the `RateLimit-Policy` and `RateLimit` headers.

export function nameOf({ by, window }: RateLimitConfig): string {
  return `${by}-${window / 1000}s`;
}

export function policyItem(name: string, { limit, window }: Rate): string {
  return `"${name}";q=${limit};w=${Math.ceil(window / 1000)}`;
}

/** Draft 12 of the RateLimit header reads `a` and `w`; drafts 10 and 11 read `r` and `t`. */
export function stateItem(name: string | undefined, remaining: number, resetIn: number): string {
  const seconds = Math.ceil(resetIn / 1000);
  return `"${name}";a=${remaining};w=${seconds};r=${remaining};t=${seconds}`;
}
