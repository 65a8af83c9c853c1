import type { RouteConfig } from '../core/config.ts';
import type { Template } from '../core/template.ts';
import type { RequestTemplate } from '../handlers/forwarding/settings.ts';
import { catchAllName, parsePattern } from '../routing/pattern.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import type { Description, Operation } from './description.ts';

/** An OpenAPI operation that a proxy or step can call. */
export interface Reached {
  operation: Operation;
  /** The operation's segments that the route's catch-all stands for. */
  rest: string[];
  /** The operation's name for each of the route's path parameters. */
  names: Map<string, string>;
  /** Whether the caller has to end the path with a slash. */
  needsSlash: boolean;
  /** Whether the gateway ends the path with a slash where the operation has none, or the other way round. */
  slashDiffers: boolean;
  /** The server's base path, if the upstream's URL lacks it. */
  missingBase: string | undefined;
}

/** Matches a parameter in an OpenAPI path. This file writes a route's placeholders in the same form. */
export const VARIABLE = /\{([^}]*)\}/g;

const split = (path: string) => path.split('/').filter(Boolean);
const outline = (segment: string) => segment.replace(VARIABLE, '{}');
const variablesIn = (segment: string) => [...segment.matchAll(VARIABLE)].map(([, name = '']) => name);

/** The operations that a proxy or a step can reach, the most exact first. */
export function reachOf(
  route: Pick<RouteConfig, 'path'>,
  request: Pick<RequestTemplate, 'path'>,
  upstream: UpstreamConfig,
  description: Description,
): Reached[] {
  const catchAll = catchAllName(parsePattern(route.path));
  const written = withVariables(request.path ?? []);
  const pieces = split(written);
  const endsInCatchAll = catchAll !== undefined && pieces.at(-1) === `{${catchAll}}`;
  const isOpen = endsInCatchAll || (!request.path && catchAll !== undefined);
  const fixed = endsInCatchAll ? pieces.slice(0, -1) : pieces;
  const base = split(upstream.basePath);
  const full = [...base, ...fixed];

  function slashOf({ segments, endsInSlash }: Operation, rest: string[]) {
    const isCallers = isOpen && !written.endsWith('/') && (rest.length > 0 || !request.path);
    if (isCallers) return { needsSlash: endsInSlash && full.length + rest.length > 0, slashDiffers: false };
    const isSent = written.endsWith('/') || endsInCatchAll;
    return { needsSlash: false, slashDiffers: segments.length > 0 && isSent !== endsInSlash };
  }

  function reached(operation: Operation, wanted: string[]): Reached[] {
    const names = match(wanted, isOpen, operation.segments);
    if (!names) return [];
    const rest = operation.segments.slice(wanted.length);
    const { serverPaths } = operation;
    const hasBase = serverPaths.some((path) =>
      full.some((_, at) => isBelow(full.slice(at), path, base.length - at)),
    );
    const missingBase = hasBase || serverPaths.includes('') ? undefined : serverPaths[0];
    return [{ operation, rest, names, missingBase, ...slashOf(operation, rest) }];
  }

  const belowServer = (operation: Operation) =>
    operation.serverPaths
      .filter((path) => isBelow(full, path, base.length))
      .flatMap((path) => reached(operation, full.slice(split(path).length)))
      .slice(0, 1);
  // The upstream's URL may or may not include the description's base path, so each reading is tried in turn.
  const readings = [
    belowServer,
    (each: Operation) => reached(each, full),
    (each: Operation) => reached(each, fixed),
  ];
  for (const reading of readings) {
    const found = description.operations.flatMap(reading);
    if (found.length > 0) return found.sort(byExactness);
  }
  return [];
}

/** The `Accept` header that the routes file sets for a call, unless it has placeholders. */
export function writtenAccept(request: RequestTemplate, upstream: UpstreamConfig): string | undefined {
  const parts = request.headers.accept;
  const isText = parts?.every((part) => typeof part === 'string');
  return upstream.headers.accept ?? (isText ? parts?.join('') : undefined);
}

/**
 * Whether a path starts with a server's path. A server variable matches only the first `inUrl` segments,
 * which come from the upstream's URL.
 */
function isBelow(pieces: string[], serverPath: string, inUrl: number): boolean {
  return split(serverPath).every(
    (segment, at) => pieces[at] === segment || (at < inUrl && fits(pieces[at] ?? '', segment)),
  );
}

function byExactness(a: Reached, b: Reached): number {
  const variables = ({ operation }: Reached) =>
    operation.segments.filter((each) => each.includes('{')).length;
  const text = ({ operation, rest }: Reached) =>
    operation.segments
      .slice(0, operation.segments.length - rest.length)
      .map(outline)
      .join('').length;
  return Number(a.slashDiffers) - Number(b.slashDiffers) || variables(a) - variables(b) || text(b) - text(a);
}

/** `/rooms/${params.id}/${user.sub}` becomes `/rooms/{id}/{}`. */
function withVariables(template: Template): string {
  return template
    .map((part) => (typeof part === 'string' ? part : `{${part.scope === 'params' ? part.path[0] : ''}}`))
    .join('');
}

/** Whether `piece` matches the described `segment`. For example, `7:join` and `{}:join` both match `{id}:join`. */
function fits(piece: string, segment: string): boolean {
  if (!segment.includes('{')) return piece === segment;
  const texts = outline(segment)
    .split('{}')
    .map((text) => text.replace(/\W/g, '\\$&'));
  return new RegExp(`^${texts.join('.+')}$`).test(outline(piece));
}

/**
 * Matches a call's segments against an operation's. On a match, maps the route's parameter names to the
 * operation's.
 */
function match(wanted: string[], isOpen: boolean, segments: string[]): Map<string, string> | undefined {
  if (isOpen ? segments.length < wanted.length : segments.length !== wanted.length) return undefined;
  const names = new Map<string, string>();
  for (const [index, piece] of wanted.entries()) {
    const segment = segments[index] ?? '';
    if (!fits(piece, segment)) return undefined;
    if (outline(piece) !== outline(segment)) continue;
    const theirs = variablesIn(segment);
    for (const [at, ours] of variablesIn(piece).entries()) if (ours) names.set(ours, theirs[at] ?? '');
  }
  return names;
}
