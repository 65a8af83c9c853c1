import { dirname } from 'node:path';
import { SchemaFiles } from '../config/schema-files.ts';
import type { Config, RouteConfig } from '../core/config.ts';
import { kindOf } from '../guards/auth/providers.ts';
import { ROUTE_FEATURES, remarksOn, traitsOf } from '../routes-file/features.ts';
import { readDescriptions } from './description.ts';
import { errorsType, relayedErrors } from './error-types.ts';
import { functionInputs } from './function-inputs.ts';
import { FunctionResults } from './function-results.ts';
import { problemStatuses } from './openapi-errors.ts';
import { inferredType, type OperationTypes, operationTypes } from './operations.ts';
import { eitherOf, RouteSchemas } from './route-schemas.ts';
import {
  alwaysPresent,
  objectSchema,
  type Parameters,
  plainQuery,
  queryOf,
  relaysOf,
  responseSchema,
} from './schema.ts';
import { block, docComment, fields, propertyKey, SchemaTypes, union } from './schema-type.ts';
import { upstreamsType } from './upstream-types.ts';

const ANY_QUERY = '{ [key: string]: string | number | boolean | (string | number | boolean)[] | undefined }';

/** The generated file's own names, which no schema's alias may take. */
const OWN_NAMES = ['Api', 'ApiRoutes', 'ApiOperations', 'ApiSession'];

const HEADING = `// Written by \`postern types\` from the routes file. Do not edit.
import type {} from "postern/client";`;

const FUNCTIONS_AUGMENTATION = `declare module "postern/functions" {
  interface Inputs extends FunctionInputs {}
}`;

const SESSION_AUGMENTATION = `type ApiSession = Api["session"];

declare module "postern/client" {
  interface Session extends ApiSession {}
}`;

const AUGMENTATION = `type ApiRoutes = Api["routes"];
type ApiOperations = Api["operations"];

declare module "postern/client" {
  interface Routes extends ApiRoutes {}
  interface Operations extends ApiOperations {}
}`;

function signerValues(route: RouteConfig): Parameters {
  const { params, signed } = route;
  const fixed = Object.entries(queryOf(route)).map(([name, { schema, required }]) => [
    name,
    { schema, required: required && !signed?.open.includes(name) },
  ]);
  return { ...params, ...Object.fromEntries(fixed) };
}

const publicPath = (basePath: string, path: string) =>
  JSON.stringify(`${basePath}${path}`.replace(/\/$/, '') || '/');

/**
 * Writes the operations by method and then by path, so that TypeScript finds one among thousands without a
 * search.
 */
function operationsType(operations: OperationTypes[], { basePath, routes }: Config): string {
  if (operations.length === 0) return '{}';
  const entry = ({ route, path, method, ...known }: OperationTypes) => {
    const parts = (['params', 'query', 'body', 'response', 'errors'] as const).map((part) => [
      part,
      known[part] ?? `ApiRoutes[${JSON.stringify(route)}]["${part}"]`,
    ]);
    if (known.media) parts.push(['media', known.media]);
    const owner = routes[route];
    if (owner) parts.push(['problems', union(problemStatuses(owner, [method]).map(String))]);
    if (owner?.internal) parts.push(['internal', 'true']);
    // A trailing slash is significant in an operation's path, but not in a route's.
    const key = path === owner?.path ? publicPath(basePath, path) : JSON.stringify(basePath + path || '/');
    return `${key}: ${fields(Object.fromEntries(parts))};`;
  };
  const methods = [...new Set(operations.map(({ method }) => method))];
  const ofMethod = (method: string) => block(operations.filter((each) => each.method === method).map(entry));
  return block(methods.map((method) => `${propertyKey(method)}: ${ofMethod(method)};`));
}

interface RouteReplies {
  /** The type of the route's reply, if it follows from its operations, steps or shape. */
  described: string | undefined;
  errors: string;
}

function routeType(
  route: RouteConfig,
  basePath: string,
  schemas: SchemaTypes,
  { described, errors }: RouteReplies,
): string {
  const { content, isLocal } = traitsOf(route);
  const given = (parameters: Parameters) => schemas.typeOf(objectSchema(parameters));
  const received = (parameters: Parameters) => schemas.typeOf(objectSchema(parameters, alwaysPresent));
  const undeclaredResponse = content?.startsWith('image/') ? 'Blob' : 'unknown';
  const response = responseSchema(route);
  const relays = relaysOf(route);
  return fields({
    path: publicPath(basePath, route.path),
    method: union(route.methods.map((method) => JSON.stringify(method))),
    handler: JSON.stringify(route.handler.kind),
    signed: String(route.signed !== undefined),
    ...(route.internal && { internal: 'true' }),
    params: given(route.params),
    query: route.query || route.signed ? given(plainQuery(route)) : ANY_QUERY,
    values: route.query
      ? given(signerValues(route))
      : schemas.typeOf({ ...objectSchema(route.params), additionalProperties: true }),
    body: route.body.schema ? schemas.typeOf(route.body.schema) : 'unknown',
    response: response ? schemas.typeOf(response) : (described ?? undeclaredResponse),
    ...(relays.length > 0 && { relays: union(relays.map(String)) }),
    errors,
    problems: union(problemStatuses(route, route.methods).map(String)),
    verified: isLocal
      ? fields({
          params: received(route.params),
          query: route.query ? received(route.query) : ANY_QUERY,
          user: route.auth
            ? kindOf(route.auth.provider).userType + (route.auth.optional ? ' | undefined' : '')
            : 'undefined',
        })
      : 'never',
  });
}

/**
 * The type of the claims that `signIn` routes make. It is undefined if an OIDC or Auth.js provider may supply
 * others.
 */
function sessionUserType(
  { auth, routes }: Config,
  routeSchemas: RouteSchemas,
  schemas: SchemaTypes,
): string | undefined {
  const signInRoutes = Object.values(routes).filter(({ signIn }) => signIn?.user !== undefined);
  const hasProvider = Object.values(auth).some(({ kind }) => kind === 'oidc' || kind === 'authjs');
  if (signInRoutes.length === 0 || hasProvider) return undefined;
  return schemas.typeOf(
    eitherOf(signInRoutes.map((signInRoute) => routeSchemas.claimsMadeBy(signInRoute))),
    routeSchemas.root,
  );
}

/** A TypeScript file that tells the package's modules about the routes. It is to be written into `folder`. */
export function generateTypes(
  config: Config,
  files = new SchemaFiles(),
  folder = dirname(config.file),
): string {
  const schemas = new SchemaTypes(OWN_NAMES);
  const descriptions = readDescriptions(config, files);
  const results = new FunctionResults(config.functions?.file);
  const routeSchemas = new RouteSchemas(config, descriptions, results.schemaOf);
  const operations = operationTypes(config, descriptions, schemas, routeSchemas);
  const replies = new Map(operations.map((each) => [`${each.method} ${each.path}`, each.response]));
  const describedReply = ({ methods, path }: RouteConfig) => {
    const known = methods
      .filter((method) => method !== 'HEAD')
      .map((method) => replies.get(`${method} ${path}`));
    return known.length > 0 && known.every((type) => type !== undefined) ? union(known) : undefined;
  };
  const repliesOf = (route: RouteConfig) => ({
    described: describedReply(route) ?? inferredType(route, routeSchemas, schemas) ?? results.replyOf(route),
    errors: errorsType(relayedErrors(route, config, descriptions, schemas)),
  });
  const commentOn = (route: RouteConfig) =>
    [route.description, ...remarksOn(route), ...ROUTE_FEATURES.map((feature) => feature.docTag?.(route))]
      .filter(Boolean)
      .join(' ') || undefined;
  const routes = Object.values(config.routes).map((route) => {
    const comment = docComment(commentOn(route));
    const type = routeType(route, config.basePath, schemas, repliesOf(route));
    return `${comment}${propertyKey(route.name)}: ${type};`;
  });
  const user = sessionUserType(config, routeSchemas, schemas);
  const api = fields({
    routes: block(routes),
    operations: operationsType(operations, config),
    ...(user && { session: fields({ user }) }),
  });
  const forFunctions = config.functions && [
    `interface Upstreams ${upstreamsType(config, descriptions, schemas)}`,
    `interface FunctionInputs ${functionInputs(config, routeSchemas, results, schemas)}`,
    FUNCTIONS_AUGMENTATION,
  ];
  const sections = [
    [HEADING, ...(forFunctions ? results.imports(folder) : [])].join('\n'),
    ...schemas.aliases,
    `/** For createClient<Api>(), where this file cannot extend postern/client. */\nexport interface Api ${api}`,
    AUGMENTATION,
    ...(user ? [SESSION_AUGMENTATION] : []),
    ...(forFunctions ?? []),
  ];
  return `${sections.join('\n\n')}\n`;
}
