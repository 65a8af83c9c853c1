import type { AnyValues } from './routes.ts';

export interface UrlValues {
  params?: AnyValues;
  query?: AnyValues;
}

function fillSegment(segment: string, params: AnyValues): string[] {
  const [, optional, catchAll, name] = /^\[(\[)?(\.\.\.)?([\w-]+)\]+$/.exec(segment) ?? [];
  if (!name) return [segment];
  const text = String((Object.hasOwn(params, name) ? params[name] : undefined) ?? '');
  if (optional && !text) return [];
  return (catchAll ? text.split('/') : [text]).map((piece) => {
    // A browser would resolve these, even escaped, and call some other route.
    if (/^\.{0,2}$/.test(piece)) throw new TypeError(`The path parameter "${name}" cannot be "${text}".`);
    return encodeURIComponent(piece);
  });
}

/** Fills in a path such as `/api/posts/[id]`, or adds to a URL that is complete already. */
export function buildUrl(target: string, { params = {}, query = {} }: UrlValues = {}): string {
  const [path = '', ...existing] = target.split('?');
  const added = new URLSearchParams();
  // Sorted, so that one request is one URL for every cache on the way.
  for (const name of Object.keys(query).sort()) {
    for (const value of [query[name] ?? []].flat()) added.append(name, String(value));
  }
  const search = [existing.join('?'), String(added)].filter(Boolean).join('&');
  const filled = path.split('/').flatMap((segment) => fillSegment(segment, params));
  return (filled.join('/') || '/') + (search && `?${search}`);
}
