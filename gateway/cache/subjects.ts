import { unescape as decodeLeniently } from 'node:querystring';
import type { User } from '../core/call.ts';
import { digest } from '../core/digest.ts';
import { canonicalNumber, ExactNumber } from '../core/exact-number.ts';
import { encode } from '../routing/url.ts';

// A subject is a name under which entries are purged. Tags and URLs are digested, as they can hold callers'
// text.

export const routeSubject = (route: string): string => `route:${route}`;
export const tagSubject = (tag: string): string => `tag:${digest(tag)}`;
export const isTagSubject = (subject: string): boolean => subject.startsWith('tag:');

/** The subject for a path, however it is spelled and whatever its query. */
export const resourceSubject = (path: string): string => `resource:${digest(canonicalPath(path))}`;

/** The subject for one user's entries at a path. All guests count as one user. */
export function ownedResourceSubject(path: string, user: User | undefined): string {
  return `owned:${digest(JSON.stringify([canonicalPath(path), user?.id]))}`;
}

/**
 * Normalises case, escapes and numbers in a path. If that merges two different paths, it costs only an extra
 * fetch.
 */
export function canonicalPath(path: string): string {
  const segments = decodeLeniently(path).toLowerCase().split('/').filter(Boolean);
  const canonical = (segment: string) =>
    /^-?\d+(\.\d+)?(e[+-]?\d+)?$/.test(segment) ? canonicalNumber(new ExactNumber(segment)) : segment;
  return `/${segments.map((segment) => encode(canonical(segment))).join('/')}`;
}
