import type { Config, Parameter, RouteConfig } from '../core/config.ts';
import { kindOf } from '../guards/auth/providers.ts';
import { ROUTE_FEATURES, traitsOf } from '../routes-file/features.ts';
import { objectSchema, type Parameters, plainQuery, relaysOf, responseSchema } from './schema.ts';
import { block, docComment, propertyKey, SchemaTypes, union } from './schema-type.ts';

const ANY_QUERY = '{ [key: string]: string | number | boolean | (string | number | boolean)[] | undefined }';

const alwaysPresent = ({ required, schema }: Parameter) => required || schema.default !== undefined;

function fields(types: Record<string, string>): string {
  return block(Object.entries(types).map(([name, type]) => `${name}: ${type};`));
}

function signerValues({ params, query = {}, signed }: RouteConfig): Parameters {
  const fixed = Object.entries(query).map(([name, { schema, required }]) => [
    name,
    { schema, required: required && !signed?.open.includes(name) },
  ]);
  return { ...params, ...Object.fromEntries(fixed) };
}

function routeType(route: RouteConfig, basePath: string, schemas: SchemaTypes): string {
  const { content, isLocal } = traitsOf(route);
  const given = (parameters: Parameters) => schemas.typeOf(objectSchema(parameters));
  const received = (parameters: Parameters) => schemas.typeOf(objectSchema(parameters, alwaysPresent));
  const undeclaredResponse = content?.startsWith('image/') ? 'Blob' : 'unknown';
  const response = responseSchema(route);
  const relays = relaysOf(route);
  return fields({
    path: JSON.stringify(`${basePath}${route.path}`.replace(/\/$/, '') || '/'),
    method: union(route.methods.map((method) => JSON.stringify(method))),
    handler: JSON.stringify(route.handler.kind),
    signed: String(route.signed !== undefined),
    params: given(route.params),
    query: route.query || route.signed ? given(plainQuery(route)) : ANY_QUERY,
    values: route.query
      ? given(signerValues(route))
      : schemas.typeOf({ ...objectSchema(route.params), additionalProperties: true }),
    body: route.body.schema ? schemas.typeOf(route.body.schema) : 'unknown',
    response: response ? schemas.typeOf(response) : undeclaredResponse,
    ...(relays.length > 0 && { relays: union(relays.map(String)) }),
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

/** A TypeScript file that tells `postern/client`, `postern/sign` and `postern/next` about the routes. */
export function generateTypes(config: Config): string {
  const schemas = new SchemaTypes();
  const commentOn = (route: RouteConfig) =>
    [route.description, ...ROUTE_FEATURES.map((feature) => feature.docTag?.(route))]
      .filter(Boolean)
      .join(' ') || undefined;
  const routes = Object.values(config.routes).map(
    (route) =>
      `${docComment(commentOn(route))}${propertyKey(route.name)}: ${routeType(route, config.basePath, schemas)};`,
  );
  const sections = [
    '// Written by `postern types` from the routes file. Do not edit.\nimport type {} from "postern/client";',
    ...schemas.aliases,
    `declare module "postern/client" ${block([`interface Routes ${block(routes)}`])}`,
  ];
  return `${sections.join('\n\n')}\n`;
}
