import { pointedAt, type SchemaFiles } from '../config/schema-files.ts';
import type { Config, RouteConfig } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { isSecretName } from '../core/secret-names.ts';
import { soleValue } from '../core/template.ts';
import { callsUpstream } from '../handlers/compose/step-settings.ts';
import { HeaderForwarder } from '../handlers/forwarding/request-headers.ts';
import type { RequestTemplate } from '../handlers/forwarding/settings.ts';
import type { ProxyConfig } from '../handlers/proxy/settings.ts';
import { own } from '../routing/url.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import { type Description, type Operation, readDescriptions } from './description.ts';
import { exposedOperations } from './operations.ts';
import { type Reached, reachOf } from './reach.ts';
import { arrayOrEmpty } from './schema.ts';
import { isScalarSchema, kindsOf } from './styles.ts';
import { generateTypes } from './types.ts';

const MAX_NAMED = 5;

/** A proxy or a step whose upstream has a description. */
interface DescribedCall {
  /** The proxy's or step's key in the routes file, such as `routes.home.compose.user`. */
  key: string;
  route: RouteConfig;
  request: RequestTemplate;
  upstream: UpstreamConfig;
  description: Description;
  /** The operations that it calls. */
  reached: Reached[];
  /** The methods for which the description has no operation. */
  undescribedMethods: string[];
}

/**
 * The warnings of `postern check` about proxies and steps that contradict their upstream's OpenAPI
 * description. Mistakes in the descriptions themselves are recorded in `files`.
 */
export function descriptionWarnings(config: Config, files: SchemaFiles): string[] {
  const descriptions = readDescriptions(config, files);
  if (descriptions.size === 0) return [];
  const calls = describedCalls(config, descriptions);
  const warnings = [...calls.flatMap(undescribed), ...missingBases(calls), ...calls.flatMap(wrongSlash)];
  try {
    warnings.push(...[droppedHeaders, repeatedLists, leakedSecrets].flatMap((rule) => calls.flatMap(rule)));
    // The types are generated only to find errors, since that reads every schema that the routes use.
    generateTypes(config, files);
  } catch (error) {
    warnings.push(`"postern types" would fail: ${messageOf(error)}`);
  }
  return warnings;
}

function describedCalls(config: Config, descriptions: Map<string, Description>): DescribedCall[] {
  const exposed = new Map<RouteConfig, Reached[]>();
  for (const { route, reached } of exposedOperations(config, descriptions))
    remembered(exposed, route, () => []).push(reached);
  return Object.values(config.routes).flatMap((route) => {
    const { handler, name } = route;
    const steps = Object.entries(handler.kind === 'compose' ? handler.steps : {});
    const ofSteps = steps.flatMap(([step, request]) =>
      callsUpstream(request) ? { key: `compose.${step}`, methods: [request.method], request } : [],
    );
    const calls = handler.kind === 'proxy' ? callsOfProxy(handler, route.methods) : ofSteps;
    return calls.flatMap(({ key, methods, request }) => {
      const upstream = config.upstreams[request.upstream];
      const description = descriptions.get(request.upstream);
      if (!upstream || !description) return [];
      const all = reachOf(route, request, upstream, description);
      const firstFor = (method: string) => all.find(({ operation }) => operation.method === method);
      const undescribedMethods = methods.filter((method) => method !== 'HEAD' && !firstFor(method));
      const reached =
        request === handler
          ? (exposed.get(route) ?? [])
          : methods.flatMap((method) => firstFor(method) ?? []);
      return {
        key: `routes.${name}.${key}`,
        route,
        request,
        upstream,
        description,
        reached,
        undescribedMethods,
      };
    });
  });
}

function callsOfProxy(proxy: ProxyConfig, methods: string[]) {
  const first = { key: 'proxy', methods, request: proxy };
  return proxy.fallback ? [first, { key: 'proxy.fallback', methods, request: proxy.fallback }] : [first];
}

function nameOf({ method, segments, endsInSlash }: Operation): string {
  const slash = endsInSlash && segments.length > 0 ? '/' : '';
  return `${method} /${segments.join('/')}${slash}`;
}

function some(names: string[]): string {
  const distinct = [...new Set(names)];
  const more = distinct.length - MAX_NAMED;
  return distinct.slice(0, MAX_NAMED).join(', ') + (more > 0 ? ` and ${more} more` : '');
}

function undescribed({ key, request, upstream, undescribedMethods }: DescribedCall): string[] {
  if (undescribedMethods.length === 0) return [];
  const path = request.path
    ?.map((part) => (typeof part === 'string' ? part : `{${part.path.at(-1)}}`))
    .join('');
  return [
    `${key} calls ${undescribedMethods.join(', ')} ${path ?? '/'}, which ${upstream.openapi} does not describe`,
  ];
}

function missingBases(calls: DescribedCall[]): Set<string> {
  const warning = ({ name, openapi }: UpstreamConfig, base: string) =>
    `upstreams.${name}.url lacks the base path ${base}, which "servers" gives in ${openapi}. End the URL with it.`;
  return new Set(
    calls.flatMap(({ upstream, reached }) =>
      reached.flatMap(({ missingBase }) => (missingBase ? warning(upstream, missingBase) : [])),
    ),
  );
}

function wrongSlash({ key, upstream, reached }: DescribedCall): string[] {
  const names = reached.filter((each) => each.slashDiffers).map(({ operation }) => nameOf(operation));
  if (names.length === 0) return [];
  return [`${key} differs by a trailing slash from ${some(names)}, as ${upstream.openapi} describes it`];
}

function droppedHeaders({ key, route, request, upstream, description, reached }: DescribedCall): string[] {
  const forwarder = new HeaderForwarder(route, upstream, request);
  const set = Object.keys({ ...upstream.headers, ...request.headers }).map((name) => name.toLowerCase());
  // OpenAPI says to ignore a header parameter of this name.
  const isSent = (name: string) => name === 'authorization' || set.includes(name) || forwarder.offers(name);
  const dropped = reached
    .flatMap(({ operation }) => Object.entries(description.parameters(operation, 'header')))
    .filter(([name, { required }]) => required && !isSent(name.toLowerCase()))
    .map(([name]) => name);
  if (dropped.length === 0) return [];
  const advice = `Set it under "headers", or list it in upstreams.${upstream.name}.forwardHeaders.`;
  return [`${key} never sends the required header ${some(dropped)}. ${advice}`];
}

/** Warns where the upstream wants a list as one joined value, since the gateway always repeats a list's name. */
function repeatedLists({ key, route, request, description, reached }: DescribedCall): string[] {
  const isDeclaredList = (name: string) => own(route.query ?? {}, name)?.schema.type === 'array';
  const sendsList = (name: string) => {
    if (!request.query) return route.handler.kind === 'proxy' && isDeclaredList(name);
    const value = soleValue(own(request.query, name) ?? []);
    return value?.scope === 'query' && isDeclaredList(String(value.path[0]));
  };
  const names = reached
    .flatMap(({ operation }) => Object.entries(description.parameters(operation, 'query')))
    .filter(([name, { explode }]) => !explode && sendsList(name))
    .filter(([, { schema }]) => kindsOf(schema, description.root('request')).includes('array'))
    .map(([name]) => name);
  if (names.length === 0) return [];
  return [
    `${key} repeats ${some(names)} for each item, but the upstream takes one joined value. Declare a string.`,
  ];
}

function leakedSecrets({ key, route, description, reached }: DescribedCall): string[] {
  if (route.shape || route.internal || route.handler.kind !== 'proxy') return [];
  const leaks = reached
    .filter(({ rest }) => rest.length > 0)
    .flatMap(({ operation }) => {
      const [field] = secretFields(description.replies(operation), description.root('reply'));
      return field ? `"${field}" from ${nameOf(operation)}` : [];
    });
  if (leaks.length === 0) return [];
  const advice = 'Give such a path a route of its own, with a "shape" that leaves the field out.';
  return [`${key} lets page scripts read ${some(leaks)}. ${advice}`];
}

/** Matches the names of tokens that are no secret: paging cursors and CSRF tokens. */
const HARMLESS_TOKEN = /page|paging|pagination|next|prev|continuation|cursor|sync|csrf|xsrf/i;

function isSecretField(name: string): boolean {
  if (isSecretName(name, 'claim')) return !HARMLESS_TOKEN.test(name);
  return /(secret|password|jwt|(api|secret|private)[-_]?key)$/i.test(name);
}

/** The text fields, at any depth, whose names say that they hold a credential. */
function secretFields(replies: Json[], root: JsonSchema): string[] {
  const schemas = new Set<Json | undefined>(replies);
  const names: string[] = [];
  for (const schema of schemas) {
    if (!isMapping(schema)) continue;
    if (typeof schema.$ref === 'string') schemas.add(pointedAt(root, schema.$ref));
    for (const keyword of ['allOf', 'anyOf', 'oneOf', 'items', 'prefixItems', 'additionalProperties'])
      for (const inner of arrayOrEmpty(schema[keyword])) schemas.add(inner);
    for (const [name, field] of Object.entries(isMapping(schema.properties) ? schema.properties : {})) {
      if (!isMapping(field) || field.writeOnly === true) continue;
      schemas.add(field);
      const mayBeText = isScalarSchema(field, root) && !/boolean|integer|number/.test(String(field.type));
      if (isSecretField(name) && mayBeText) names.push(name);
    }
  }
  return names;
}
