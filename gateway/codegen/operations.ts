import type { Config, RouteConfig } from '../core/config.ts';
import type { JsonSchema } from '../core/json.ts';
import type { ProxyConfig } from '../handlers/proxy/settings.ts';
import { Matcher } from '../routing/matcher.ts';
import { catchAllName, parsePattern } from '../routing/pattern.ts';
import { own } from '../routing/url.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import type { Description, RequestBody } from './description.ts';
import { describedErrors, errorsType } from './error-types.ts';
import { type Reached, reachOf, VARIABLE, writtenAccept } from './reach.ts';
import type { Called, RouteSchemas } from './route-schemas.ts';
import { objectSchema, uniqueNames } from './schema.ts';
import { type SchemaTypes, union } from './schema-type.ts';
import { formType, isScalarSchema, pathPlaceholder, queryType } from './styles.ts';

/** The TypeScript types of one method at one public path. An absent part has the route's own type. */
export interface OperationTypes {
  route: string;
  method: string;
  /** The public path, relative to `basePath`. */
  path: string;
  params?: string | undefined;
  query?: string | undefined;
  body?: string | undefined;
  response?: string | undefined;
  errors?: string | undefined;
  /** How the body is sent, if not as `application/json`. */
  media?: string | undefined;
}

/** A described operation that callers of a proxy route can reach. */
interface Exposed {
  route: RouteConfig;
  proxy: ProxyConfig;
  upstream: UpstreamConfig;
  description: Description;
  reached: Reached;
  /** The path that a front end calls, below `basePath`. */
  path: string;
  /** For each parameter that replaces the route's catch-all in `path`, its name in the OpenAPI operation. */
  restNames: Map<string, string>;
}

export function exposedOperations(config: Config, descriptions: Map<string, Description>): Exposed[] {
  const routes = Object.values(config.routes);
  const matcher = new Matcher<string>();
  for (const { path, methods, name } of routes) matcher.add(parsePattern(path), methods, name);

  const found = new Map<string, Exposed>();
  for (const route of routes) {
    const proxy = route.handler.kind === 'proxy' ? route.handler : undefined;
    const upstream = proxy && config.upstreams[proxy.upstream];
    const description = proxy && descriptions.get(proxy.upstream);
    if (!proxy || !upstream || !description) continue;
    for (const reached of reachOf(route, proxy, upstream, description)) {
      const { method } = reached.operation;
      const place = route.methods.includes(method) && publicPlace(route, reached, description);
      if (!place || found.has(`${method} ${place.path}`)) continue;
      // Skip a path below a catch-all if a more exact route would match it instead.
      const winner = matcher.match(place.path.replace(/\?.*/, '').replace(/\[[^/]*/g, '~'), method);
      const isThisRoutes = winner?.found && winner.value === route.name;
      if (place.path !== route.path && !isThisRoutes) continue;
      found.set(`${method} ${place.path}`, { route, proxy, upstream, description, reached, ...place });
    }
  }
  return [...found.values()];
}

/** What `responses` and the upstreams' descriptions add to the routes' own types. */
export function operationTypes(
  config: Config,
  descriptions: Map<string, Description>,
  schemas: SchemaTypes,
  routeSchemas: RouteSchemas,
): OperationTypes[] {
  const declared = ({ responses }: RouteConfig, method: string) =>
    responses?.[method] && schemas.typeOf(responses[method]);
  const found = new Map<string, OperationTypes>();
  for (const exposed of exposedOperations(config, descriptions)) {
    const { route, path } = exposed;
    const { method } = exposed.reached.operation;
    const types = described(exposed, schemas);
    const accept = writtenAccept(exposed.proxy, exposed.upstream);
    const called = { description: exposed.description, operation: exposed.reached.operation, accept };
    const response =
      declared(route, method) ?? types.response ?? inferredType(route, routeSchemas, schemas, called);
    found.set(`${method} ${path}`, { route: route.name, method, path, ...types, response });
  }
  for (const route of Object.values(config.routes)) {
    for (const method of Object.keys(route.responses ?? {})) {
      const key = `${method} ${route.path}`;
      if (!found.has(key))
        found.set(key, { route: route.name, method, path: route.path, response: declared(route, method) });
    }
  }
  return [...found.values()];
}

/**
 * The reply type that is inferred from a route's shape or steps. It is undefined if the route declares
 * `response`.
 */
export function inferredType(
  route: RouteConfig,
  routeSchemas: RouteSchemas,
  schemas: SchemaTypes,
  called?: Called,
): string | undefined {
  const reply = route.response ? undefined : routeSchemas.inferredReply(route, called);
  if (!reply) return undefined;
  const type = schemas.typeOf(reply, routeSchemas.root);
  return routeSchemas.maySkipShape(route, called) ? `${type} | undefined` : type;
}

function publicPlace(route: RouteConfig, { operation, rest, needsSlash }: Reached, description: Description) {
  const restNames = new Map<string, string>();
  const last = parsePattern(route.path).at(-1);
  if (last?.kind !== 'catchAll' && last?.kind !== 'optionalCatchAll') return { path: route.path, restNames };
  // A signed route has no paths per operation, since its URLs are signed for the route as a whole.
  if (route.signed || (rest.length === 0 && last.kind === 'catchAll')) return undefined;
  const newName = uniqueNames(Object.keys(route.params).filter((name) => name !== last.name));
  const parameters = description.parameters(operation, 'path');
  const placeholder = (_: string, theirs: string) => {
    const ours = newName(theirs.replace(/[^\w-]/g, '_') || '_');
    restNames.set(ours, theirs);
    return pathPlaceholder(ours, theirs, own(parameters, theirs), description.root('request'));
  };
  // Literal brackets are escaped, or the client would read them as a parameter. So is a lone `%`, which is invalid.
  const escaped = (segment: string) =>
    segment.replace(/\{[^}]*\}|[[\]]|%(?![\da-f]{2})/gi, (text) =>
      text.length > 1 ? text : encodeURI(text),
    );
  const segments = rest.map((segment) => escaped(segment).replace(VARIABLE, placeholder));
  const path = [route.path.replace(/\/[^/]*$/, ''), ...segments, ...(needsSlash ? [''] : [])].join('/');
  return { path: path + operation.search, restNames };
}

/** The types that the upstream's description gives an operation. The route's own declarations take precedence. */
function described(exposed: Exposed, schemas: SchemaTypes) {
  const { route, proxy, upstream, description } = exposed;
  const { operation } = exposed.reached;
  const root = description.root('request');
  const passesQuery = !route.query && !route.signed && !proxy.query;
  const query = Object.entries(description.parameters(operation, 'query')).filter(
    ([name]) => !Object.hasOwn(upstream.query, name),
  );
  const body = route.body.schema ? undefined : description.body(operation);
  const isRelayed = !route.response && !route.shape && !route.signIn;
  const replies = isRelayed ? description.replies(operation, writtenAccept(proxy, upstream)) : [];
  const replyTypes = replies.map((reply) =>
    typeof reply === 'string' ? reply : schemas.typeOf(reply, description.root('reply')),
  );
  return {
    params: schemas.typeOf(paramsSchema(exposed), root),
    query: passesQuery ? queryType(Object.fromEntries(query), root, schemas) : undefined,
    body: body?.isJson
      ? schemas.typeOf(body.schema, root) + (body.required ? '' : ' | undefined')
      : undefined,
    media: body && mediaType(body, root, schemas),
    response: replyTypes.length > 0 ? union(replyTypes) : undefined,
    errors: errorsType(describedErrors(description, operation, schemas)),
  };
}

function paramsSchema({ route, description, reached, restNames }: Exposed): JsonSchema {
  const catchAll = catchAllName(parsePattern(route.path));
  const params = Object.fromEntries(Object.entries(route.params).filter(([name]) => name !== catchAll));
  const theirs = description.parameters(reached.operation, 'path');
  for (const [ours, name] of [...reached.names, ...restNames]) {
    const isDeclared = JSON.stringify(params[ours]?.schema ?? { type: 'string' }) !== '{"type":"string"}';
    if (isDeclared) continue;
    const { schema, style } = own(theirs, name) ?? {};
    // The gateway escapes a route's own parameter as one string, so only the catch-all can carry a list.
    const carriesIt = restNames.has(ours) || isScalarSchema(schema, description.root('request'));
    params[ours] = {
      schema: schema && carriesIt && style !== 'json' ? schema : { type: 'string' },
      required: true,
    };
  }
  // A path parameter is required even if it has a default.
  return objectSchema(params, ({ required }) => required);
}

function mediaType(body: RequestBody, root: JsonSchema, schemas: SchemaTypes): string | undefined {
  const { mediaTypes, isJson, required } = body;
  if (isJson && mediaTypes.includes('application/json')) return undefined;
  const members = [`type: ${union(mediaTypes.map((type) => JSON.stringify(type)))}`, `required: ${required}`];
  if (isJson) members.push('json: true');
  if (mediaTypes.includes('application/x-www-form-urlencoded'))
    members.push(`form: ${formType(body, root, schemas)}`);
  return `{ ${members.join('; ')} }`;
}
