import type { Config, RouteConfig } from '../core/config.ts';
import type { Template } from '../core/template.ts';
import { callsUpstream } from '../handlers/compose/step-settings.ts';
import type { UpstreamTarget } from '../handlers/forwarding/settings.ts';
import { catchAllName, parsePattern } from '../routing/pattern.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import type { Description, Operation } from './description.ts';

/** A segment of the path that a route asks of its upstream: text, or something that varies. */
type Piece = string | { param: string | undefined };

/** An operation that a call can land on. */
export interface Reached {
  operation: Operation;
  /** The operation's segments that the route's catch-all stands for. */
  rest: string[];
  /** The operation's name for each of the route's path parameters. */
  names: Map<string, string>;
}

const isVariable = (segment: string) => segment.includes('{');
export const variableName = (segment: string) => /\{([^}]*)/.exec(segment)?.[1];

/** The operations that a proxy or a step can reach, the most exact first. */
export function reachOf(
  route: RouteConfig,
  target: UpstreamTarget,
  upstream: UpstreamConfig,
  description: Description,
): Reached[] {
  const catchAll = catchAllName(parsePattern(route.path));
  const pieces = piecesOf(target.path ?? []);
  const last = pieces.at(-1);
  const endsInCatchAll = catchAll !== undefined && typeof last === 'object' && last.param === catchAll;
  const isOpen = endsInCatchAll || (!target.path && catchAll !== undefined);
  const fixed = endsInCatchAll ? pieces.slice(0, -1) : pieces;
  const split = (path: string) => path.split('/').filter(Boolean);

  // The upstream's URL may end above, at or below the place where the description's paths start.
  const full = [...split(upstream.basePath), ...fixed];
  const server = split(description.serverPath);
  const belowServer = server.every((text, index) => full[index] === text) ? full.slice(server.length) : full;
  for (const wanted of [belowServer, full, fixed]) {
    const found = description.operations.flatMap((operation) => match(wanted, isOpen, operation));
    const variables = ({ operation }: Reached) => operation.segments.filter(isVariable).length;
    if (found.length > 0) return found.sort((a, b) => variables(a) - variables(b));
  }
  return [];
}

function piecesOf(template: Template): Piece[] {
  const marked = template.map((part) =>
    typeof part === 'string' ? part : `\0${part.scope === 'params' ? part.path[0] : ''}\0`,
  );
  return marked
    .join('')
    .split('/')
    .filter(Boolean)
    .map((segment) => (segment.includes('\0') ? { param: /^\0([^\0]+)\0$/.exec(segment)?.[1] } : segment));
}

function match(wanted: Piece[], isOpen: boolean, operation: Operation): Reached[] {
  const { segments } = operation;
  if (isOpen ? segments.length < wanted.length : segments.length !== wanted.length) return [];
  const names = new Map<string, string>();
  const fits = wanted.every((piece, index) => {
    const segment = segments[index] ?? '';
    if (typeof piece === 'string') return piece === segment || isVariable(segment);
    if (piece.param && /^\{[^}]*\}$/.test(segment)) names.set(piece.param, segment.slice(1, -1));
    return isVariable(segment);
  });
  return fits ? [{ operation, rest: segments.slice(wanted.length), names }] : [];
}

/** A warning for each proxy or step that calls what its upstream's description lacks. */
export function undescribedCalls(config: Config, descriptions: Map<string, Description>): string[] {
  return Object.values(config.routes).flatMap((route) => {
    const { handler, name, methods } = route;
    const steps = Object.entries(handler.kind === 'compose' ? handler.steps : {});
    const calls = steps.flatMap(([step, target]) =>
      callsUpstream(target) ? { key: `compose.${step}`, methods: [target.method], target } : [],
    );
    const all = handler.kind === 'proxy' ? [{ key: 'proxy', methods, target: handler }] : calls;
    return all.flatMap(({ key, methods, target }) => {
      const [upstream, description] = [config.upstreams[target.upstream], descriptions.get(target.upstream)];
      if (!upstream || !description) return [];
      const offered = reachOf(route, target, upstream, description).map(({ operation }) => operation.method);
      const lacking = methods.filter((method) => method !== 'HEAD' && !offered.includes(method));
      const path = target.path
        ?.map((part) => (typeof part === 'string' ? part : `{${part.path.at(-1)}}`))
        .join('');
      const call = `${lacking.join(', ')} ${path ?? '/'}`;
      return lacking.length > 0
        ? [`routes.${name}.${key} calls ${call}, which ${upstream.openapi} does not describe`]
        : [];
    });
  });
}
