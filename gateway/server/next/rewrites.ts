import type { Segment } from '../../routing/pattern.ts';
import { decoded } from './decoded.ts';

/** The parameters that Next gives a route. In the Pages Router they include the query's. */
export type NextParams = Record<string, string | string[] | undefined>;

export interface Destination {
  path: string;
  /** The app's route that serves `path`. */
  route: Segment[];
}

/**
 * Finds where a Next rewrite has taken a request. Undefined if there was no rewrite, or the destination is
 * ambiguous. Next keeps the original URL, so only the parameters show the destination. `routes` are the app's
 * routes that may be handling the request.
 */
export function findDestination(
  sentPath: string,
  routes: Segment[][],
  params: NextParams,
): Destination | undefined {
  const [route, ...rivals] = routes.filter((candidate) => fill(candidate, params));
  const destination = route && fill(route, params);
  if (!route || !destination || rivals.length > 0) return undefined;

  const sent = sentPath.split('/').filter(Boolean);
  const sentDecoded = sent.map(decoded);
  // A caller's query can fill an empty optional catch-all, so a destination that only extends the path is no
  // rewrite.
  if (sentDecoded.every((text, index) => text === destination[index]) && sent.length > 0) return undefined;

  // Next has decoded the parameters. Restore the caller's own encoding of each for the upstream.
  const spelled = destination.map((text) => sent[sentDecoded.lastIndexOf(text)] ?? encodeURIComponent(text));
  const trailingSlash = sent.length > 0 && sentPath.endsWith('/') ? '/' : '';
  return { path: `/${spelled.join('/')}${trailingSlash}`, route };
}

/** Fills a route's segments with these parameters. Undefined if the parameters do not fit the route. */
function fill(route: Segment[], params: NextParams): string[] | undefined {
  const filled: string[] = [];
  for (const segment of route) {
    const value = segment.kind === 'static' ? segment.text : params[segment.name];
    const isList = segment.kind === 'catchAll' || segment.kind === 'optionalCatchAll';
    if (value === undefined || Array.isArray(value) !== isList) return undefined;
    filled.push(...[value].flat());
  }
  return filled;
}
