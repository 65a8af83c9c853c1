import { SchemaFiles } from '../config/schema-files.ts';
import type { Config, Parameter, RouteConfig } from '../core/config.ts';
import type { Json, JsonSchema } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { securitySchemes } from '../guards/auth/providers.ts';
import { isSafeMethod } from '../http/headers.ts';
import { ROUTE_FEATURES, remarksOn, traitsOf } from '../routes-file/features.ts';
import { catchAllName, parsePattern, type Segment } from '../routing/pattern.ts';
import { type Description, readDescriptions } from './description.ts';
import { Components } from './openapi-components.ts';
import { errorResponses } from './openapi-errors.ts';
import { RouteSchemas } from './route-schemas.ts';
import { mustBeGiven, objectSchema, pascalCase, plainQuery, responseSchema, uniqueNames } from './schema.ts';

/** The methods that OpenAPI 3.1 can describe. */
const METHODS = ['GET', 'PUT', 'POST', 'DELETE', 'OPTIONS', 'HEAD', 'PATCH', 'TRACE'];

/** One OpenAPI path of a route. An optional catch-all has two, since OpenAPI path parameters are required. */
interface PathItem {
  route: RouteConfig;
  segments: Segment[];
  content: { body?: Json; response: Json; byMethod: Record<string, Json> };
  /** Set on the path without the optional catch-all. */
  bare?: true;
}

const namesIn = (segments: Segment[]) => segments.flatMap((s) => (s.kind === 'static' ? [] : [s.name]));

function template(segments: Segment[], named: boolean): string {
  const parts = segments.map((s) => (s.kind === 'static' ? encodeURI(s.text) : `{${named ? s.name : ''}}`));
  return parts.map((part) => `/${part}`).join('');
}

function undeclaredContent(route: RouteConfig): Json {
  return { [route.shape ? 'application/json' : (traitsOf(route).content ?? '*/*')]: {} };
}

function pathItemsOf(route: RouteConfig, components: Components, routeSchemas: RouteSchemas): PathItem[] {
  const segments = parsePattern(route.path);
  const name = pascalCase(route.name);
  const response = responseSchema(route);
  const undeclared = () => {
    const inferred = routeSchemas.inferredReply(route);
    if (!inferred || Object.keys(inferred).length === 0) return undeclaredContent(route);
    return components.inferredContent(`${name}Response`, inferred, routeSchemas.root);
  };
  const content = {
    body: route.body.schema && components.jsonContent(`${name}Body`, route.body.schema),
    response: response ? components.jsonContent(`${name}Response`, response) : undeclared(),
    byMethod: Object.fromEntries(
      Object.entries(route.responses ?? {}).map(([method, schema]) => [
        method,
        components.jsonContent(`${name}${pascalCase(method.toLowerCase())}Response`, schema),
      ]),
    ),
  };
  const whole = { route, segments, content };
  if (segments.at(-1)?.kind !== 'optionalCatchAll') return [whole];
  return [whole, { route, segments: segments.slice(0, -1), content, bare: true }];
}

function parametersOf({ route, segments }: PathItem, pathNames: string[]): Json[] {
  const inPath = namesIn(segments).map((name, index) => ({
    name: pathNames[index] ?? name,
    in: 'path',
    required: true,
    ...(name === catchAllName(segments) && { description: 'The rest of the path, slashes included.' }),
    schema: route.params[name]?.schema ?? {},
  }));
  const inQuery = ([name, parameter]: [string, Parameter]) => ({
    name,
    in: 'query',
    required: mustBeGiven(parameter),
    ...(parameter.schema.description && { description: parameter.schema.description }),
    schema: parameter.schema,
  });
  const token = route.signed && {
    name: 'token',
    in: 'query',
    required: true,
    description: `An HS256 JWT whose \`sub\` is \`${route.signed.subject}\` and whose other claims are the parameters.`,
    schema: { type: 'string', contentMediaType: 'application/jwt' },
    'x-claims': { ...objectSchema({ ...route.params, ...route.query }), additionalProperties: true },
  };
  return [...inPath, ...(token ? [token] : []), ...Object.entries(plainQuery(route)).map(inQuery)];
}

function operation(pathItem: PathItem, method: string, operationId: string, pathNames: string[]): Json {
  const { route, content } = pathItem;
  const requestBody = { required: content.body !== undefined, content: content.body ?? { '*/*': {} } };
  const takesBody = !isSafeMethod(method) && (content.body || method !== 'DELETE');
  const remarks = remarksOn(route);
  return {
    operationId,
    summary: route.description ?? route.name,
    ...(remarks.length > 0 && { description: remarks.join(' ') }),
    parameters: parametersOf(pathItem, pathNames),
    ...(takesBody && { requestBody }),
    ...Object.assign({}, ...ROUTE_FEATURES.map((feature) => feature.openApi?.(route))),
    responses: {
      200: { description: 'Success.', content: content.byMethod[method] ?? content.response },
      ...errorResponses(route, method),
    },
  };
}

/** Skips any description that cannot be read. The document can do without it, and `postern check` reports it. */
function readableDescriptions(config: Config, files: SchemaFiles): Map<string, Description> {
  const readable = Object.entries(config.upstreams).flatMap(([name, upstream]) => {
    try {
      return [...readDescriptions({ ...config, upstreams: { [name]: upstream } }, files)];
    } catch {
      return [];
    }
  });
  return new Map(readable);
}

/**
 * Writes the routes as an OpenAPI 3.1 document. It reveals nothing of upstreams but the schemas of inferred
 * replies.
 */
export function generateOpenApi(config: Config, files = new SchemaFiles()): JsonSchema {
  const routeSchemas = new RouteSchemas(config, readableDescriptions(config, files));
  const components = new Components();
  const newOperationId = uniqueNames();
  // To OpenAPI, paths that differ only in their parameters' names are one path.
  const paths = new Map<string, { segments: Segment[]; operations: Record<string, Json> }>();
  const breadth = ({ route }: PathItem) => Number(catchAllName(parsePattern(route.path)) !== undefined);
  const pathItems = Object.values(config.routes)
    .filter((route) => !route.internal)
    .flatMap((route) => pathItemsOf(route, components, routeSchemas))
    .sort((a, b) => breadth(a) - breadth(b));

  for (const pathItem of pathItems) {
    const { route, segments, bare } = pathItem;
    const path = remembered(paths, template(segments, false), () => ({ segments, operations: {} }));
    const implied = route.methods.includes('GET') && 'HEAD';
    const methods = route.methods.filter((method) => METHODS.includes(method) && method !== implied);
    for (const method of methods) {
      const key = method.toLowerCase();
      const id = [route.name, methods.length > 1 && key, bare && 'root'].filter(Boolean).join('-');
      path.operations[key] ??= operation(pathItem, method, newOperationId(id), namesIn(path.segments));
    }
  }

  return {
    openapi: '3.1.0',
    info: { title: 'Postern gateway', version: '1' },
    servers: [{ url: config.basePath || '/' }],
    paths: Object.fromEntries(
      [...paths.values()].map(({ segments, operations }) => [template(segments, true) || '/', operations]),
    ),
    components: {
      schemas: components.schemas,
      securitySchemes: Object.fromEntries(
        Object.entries(config.auth).flatMap(([name, provider]) => securitySchemes(name, provider)),
      ),
    },
  };
}
