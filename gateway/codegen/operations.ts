import type { Config, RouteConfig } from '../core/config.ts';
import type { JsonSchema } from '../core/json.ts';
import type { ProxyConfig } from '../handlers/proxy/settings.ts';
import { Matcher } from '../routing/matcher.ts';
import { catchAllName, parsePattern } from '../routing/pattern.ts';
import { own } from '../routing/url.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import type { Direction } from '../validation/schema-bundle.ts';
import type { Description } from './description.ts';
import { describedErrors, errorsType } from './error-types.ts';
import { type Reached, reachOf, variableName } from './reach.ts';
import { objectSchema, uniqueNames } from './schema.ts';
import { type SchemaTypes, union } from './schema-type.ts';

/** The types of one method at one public path, as TypeScript. What is absent is as the route has it. */
export interface OperationTypes {
  route: string;
  method: string;
  /** Below `basePath`. */
  path: string;
  params?: string | undefined;
  query?: string | undefined;
  body?: string | undefined;
  response?: string | undefined;
  errors?: string | undefined;
}

/** What `responses` and the upstreams' descriptions add to the routes' own types. */
export function operationTypes(
  config: Config,
  descriptions: Map<string, Description>,
  schemas: SchemaTypes,
): OperationTypes[] {
  const routes = Object.values(config.routes);
  const matcher = new Matcher<string>();
  for (const { path, methods, name } of routes) matcher.add(parsePattern(path), methods, name);

  const found = new Map<string, OperationTypes>();
  for (const route of routes) {
    const { handler, name } = route;
    const declared = (method: string) => route.responses?.[method] && schemas.typeOf(route.responses[method]);
    const proxy = handler.kind === 'proxy' ? handler : undefined;
    const upstream = proxy && config.upstreams[proxy.upstream];
    const description = proxy && descriptions.get(proxy.upstream);
    if (proxy && upstream && description) {
      for (const reached of reachOf(route, proxy, upstream, description)) {
        const { method } = reached.operation;
        const place = publicPlace(route, reached);
        if (!place || !route.methods.includes(method) || found.has(`${method} ${place.path}`)) continue;
        // Below a catch-all, a more exact route may take the path.
        const winner = matcher.match(place.path.replace(/\[[^/]*/g, '~'), method);
        if (place.path !== route.path && !(winner?.found && winner.value === name)) continue;
        const types = described({ route, proxy, upstream, description, schemas }, reached, place.names);
        const response = declared(method) ?? types.response;
        found.set(`${method} ${place.path}`, { route: name, method, path: place.path, ...types, response });
      }
    }
    for (const method of Object.keys(route.responses ?? {})) {
      const key = `${method} ${route.path}`;
      if (!found.has(key))
        found.set(key, { route: name, method, path: route.path, response: declared(method) });
    }
  }
  return [...found.values()];
}

/** The path that a front end calls, with the operation's name for each of its parameters. */
function publicPlace(route: RouteConfig, { rest, names }: Reached) {
  const last = parsePattern(route.path).at(-1);
  if (last?.kind !== 'catchAll' && last?.kind !== 'optionalCatchAll') return { path: route.path, names };
  // A signed URL is made for the route as a whole.
  if (route.signed || (rest.length === 0 && last.kind === 'catchAll')) return undefined;
  const all = new Map(names);
  const newName = uniqueNames(Object.keys(route.params).filter((name) => name !== last.name));
  const segments = rest.map((segment) => {
    const theirs = variableName(segment);
    if (theirs === undefined) return segment;
    const ours = newName(theirs.replace(/[^\w-]/g, '_'));
    all.set(ours, segment === `{${theirs}}` ? theirs : '');
    return `[${ours}]`;
  });
  return { path: [route.path.replace(/\/[^/]*$/, ''), ...segments].join('/') || '/', names: all };
}

interface Subject {
  route: RouteConfig;
  proxy: ProxyConfig;
  upstream: UpstreamConfig;
  description: Description;
  schemas: SchemaTypes;
}

/** What the route declares stands over what the upstream describes. */
function described(
  { route, proxy, upstream, description, schemas }: Subject,
  { operation }: Reached,
  names: Map<string, string>,
) {
  const typeOf = (schema: JsonSchema, direction: Direction) =>
    schemas.typeOf(schema, description.root(direction));
  const catchAll = catchAllName(parsePattern(route.path));
  const params = Object.fromEntries(Object.entries(route.params).filter(([name]) => name !== catchAll));
  const theirs = description.parameters(operation, 'path');
  for (const [ours, name] of names) {
    const isDeclared = JSON.stringify(params[ours]?.schema ?? { type: 'string' }) !== '{"type":"string"}';
    if (!isDeclared)
      params[ours] = { schema: own(theirs, name)?.schema ?? { type: 'string' }, required: true };
  }

  const passesQuery = !route.query && !route.signed && !proxy.query;
  const query = Object.entries(description.parameters(operation, 'query')).filter(
    ([name]) => !Object.hasOwn(upstream.query, name),
  );
  const body = route.body.schema ? undefined : description.body(operation);
  const replies = route.response || route.shape ? [] : description.replies(operation);
  const replyTypes = replies.map((reply) => (typeof reply === 'string' ? reply : typeOf(reply, 'reply')));
  return {
    params: typeOf(objectSchema(params), 'request'),
    query: passesQuery ? typeOf(objectSchema(Object.fromEntries(query)), 'request') : undefined,
    body: body && typeOf(body.schema, 'request') + (body.required ? '' : ' | undefined'),
    response: replyTypes.length > 0 ? union(replyTypes) : undefined,
    errors: errorsType(describedErrors(description, operation, schemas)),
  };
}
