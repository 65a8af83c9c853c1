import type { Segment } from '../../routing/pattern.ts';
import { decoded } from './decoded.ts';

/** The parameters that Next gives a route. In the Pages Router the query's are among them. */
export type NextParams = Record<string, string | string[] | undefined>;

export interface Destination {
  path: string;
  /** The app's route at that path. */
  route: Segment[];
}

/**
 * Where a rewrite has taken a request, or nothing if there was none or it cannot be told. Next keeps the URL as
 * it was sent, so only the parameters show the destination. `routes` are those that may be running.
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
  // A caller's query can lengthen an optional catch-all that is empty, so the destination's start counts too.
  if (sentDecoded.every((text, index) => text === destination[index]) && sent.length > 0) return undefined;

  // Next has decoded the parameters. An upstream gets each as the caller spelled it.
  const spelled = destination.map((text) => sent[sentDecoded.lastIndexOf(text)] ?? encodeURIComponent(text));
  const trailingSlash = sent.length > 0 && sentPath.endsWith('/') ? '/' : '';
  return { path: `/${spelled.join('/')}${trailingSlash}`, route };
}

/** The route's segments with these parameters, or nothing if they are not that route's. */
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
