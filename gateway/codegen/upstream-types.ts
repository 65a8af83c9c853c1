import type { Config } from '../core/config.ts';
import type { JsonSchema } from '../core/json.ts';
import { own } from '../routing/url.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import type { Description, Operation } from './description.ts';
import { type Reached, reachOf, VARIABLE } from './reach.ts';
import { recordOf } from './route-schemas.ts';
import { fields, type SchemaTypes, union } from './schema-type.ts';
import { isScalarSchema, queryType } from './styles.ts';

const VERBS = ['get', 'post', 'put', 'patch', 'delete'];
/** A function can call every operation, as a proxy with this catch-all path could. */
const EVERY_PATH = { path: '/[[...rest]]' };
const ANY_VALUES = 'NonNullable<Postern.UpstreamCallOptions["query"]>';
const UNREADABLE = fields({ params: ANY_VALUES, query: ANY_VALUES, json: 'unknown', reply: 'unknown' });

/** The type of the client that a function gets for each upstream, by its name. */
export function upstreamsType(
  { upstreams }: Config,
  descriptions: Map<string, Description>,
  schemas: SchemaTypes,
): string {
  const clients = Object.values(upstreams).map((upstream) => {
    const description = descriptions.get(upstream.name);
    return [
      upstream.name,
      description ? clientType(upstream, description, schemas) : 'Postern.UpstreamClient',
    ];
  });
  return fields(Object.fromEntries(clients));
}

function clientType(upstream: UpstreamConfig, description: Description, schemas: SchemaTypes): string {
  const entryOf = (reached: Reached) => {
    const path = pathOf(reached);
    try {
      return [path, operationType(reached.operation, path, upstream, description, schemas)];
    } catch {
      // A broken reference leaves only this operation untyped. The functions may never call it.
      return [path, UNREADABLE];
    }
  };
  const all = reachOf(EVERY_PATH, {}, upstream, description);
  const pathsOf = (verb: string) => {
    const reached = all.filter(({ operation }) => operation.method === verb.toUpperCase());
    return reached.length > 0 ? fields(Object.fromEntries(reached.map(entryOf))) : '{}';
  };
  return `Postern.DescribedClient<${fields(Object.fromEntries(VERBS.map((verb) => [verb, pathsOf(verb)])))}>`;
}

/** An operation's path, relative to the upstream's `url`. */
function pathOf({ rest, operation }: Reached): string {
  const slash = operation.endsInSlash && rest.length > 0 ? '/' : '';
  return `/${rest.join('/')}${slash}${operation.search}`;
}

function operationType(
  operation: Operation,
  path: string,
  upstream: UpstreamConfig,
  description: Description,
  schemas: SchemaTypes,
): string {
  const root = description.root('request');
  const inPath = description.parameters(operation, 'path');
  const params = [...path.matchAll(VARIABLE)].map(([, name = '']): [string, JsonSchema] => {
    const schema = own(inPath, name)?.schema;
    // The client escapes a path parameter as one string, so it cannot be a list or an object.
    return [name, schema && isScalarSchema(schema, root) ? schema : { type: 'string' }];
  });
  const query = Object.entries(description.parameters(operation, 'query')).filter(
    ([name]) => !Object.hasOwn(upstream.query, name),
  );
  const body = description.body(operation);
  const json = body?.isJson ? [schemas.typeOf(body.schema, root)] : [];
  const replies = description
    .replies(operation, upstream.headers.accept)
    .map((reply) => (typeof reply === 'string' ? reply : schemas.typeOf(reply, description.root('reply'))));
  return fields({
    params: schemas.typeOf(recordOf(Object.fromEntries(params)), root),
    query: queryType(Object.fromEntries(query), root, schemas),
    json: union(body?.isJson && body.required ? json : [...json, 'undefined']),
    reply: replies.length > 0 ? union(replies) : 'unknown',
  });
}
