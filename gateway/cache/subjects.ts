import { digest } from '../core/digest.ts';

// The names under which entries are purged. Tags and URLs are digested, as they can hold callers' text.

export const routeSubject = (route: string): string => `route:${route}`;
export const tagSubject = (tag: string): string => `tag:${digest(tag)}`;
export const urlSubject = (url: string): string => `url:${digest(url)}`;
