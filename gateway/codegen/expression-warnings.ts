import type { Site } from '../config/report.ts';
import type { SchemaFiles } from '../config/schema-files.ts';
import { suggest } from '../config/suggest.ts';
import type { Config, RouteConfig } from '../core/config.ts';
import type { JsonSchema } from '../core/json.ts';
import { type Node, nodesIn, parse } from '../expression/syntax.ts';
import type { Logic } from '../functions/settings.ts';
import { callsUpstream } from '../handlers/compose/step-settings.ts';
import { GRANT_KEYS, inputFor } from '../handlers/sign-in/settings.ts';
import { readDescriptions } from './description.ts';
import { contradictions } from './inference/contradictions.ts';
import {
  aboutMissingField,
  collapsingLists,
  type Finding,
  fieldNames,
  type MissingName,
  missingNames,
  unboundVariables,
} from './inference/findings.ts';
import { SchemaReader } from './inference/from-schema.ts';
import { inferType } from './inference/infer.ts';
import type { Type } from './inference/type.ts';
import { warnOfPlaceholders } from './placeholder-warnings.ts';
import { RouteSchemas } from './route-schemas.ts';

/** Warns of what the types say against the routes' expressions. Loading warns of what needs no types. */
export function warnOfExpressions(config: Config, root: Site, files: SchemaFiles): void {
  const schemas = new RouteSchemas(config, readDescriptions(config, files));
  for (const route of Object.values(config.routes)) {
    const site = root.at('routes', route.name);
    const told = schemas.faults.size;
    checkRoute(route, site, schemas);
    for (const fault of [...schemas.faults].slice(told))
      site.warn(`an upstream's reply has no type: ${fault}`, 'Correct the description.', 'key');
  }
}

function checkRoute(route: RouteConfig, site: Site, schemas: RouteSchemas): void {
  const { request, steps, stepReplies } = schemas.inputsOf(route);
  const variables = schemas.reader.read(request);

  /** Gives the expression's tree and type, having warned of the names in it that give nothing. */
  const checkNames = (logic: Logic | undefined, place: Site, schema: JsonSchema, isReply = false) => {
    if (typeof logic !== 'string' || !logic) return undefined;
    const tree = parse(logic);
    const input = schemas.reader.read(schema);
    const inferred = inferType(tree, input, variables);
    const roots = isReply ? variables : [...input, ...variables];
    const missing = missingNames(inferred, logic).flatMap((each) => aboutMissingName(each, roots));
    warn(place, [...missing, ...unboundVariables(inferred)]);
    return { tree, type: inferred.type };
  };

  const stepValues = schemas.reader.read({ type: 'object', properties: steps });
  checkNames(route.require, site.at('require'), request);
  if (route.handler.kind === 'proxy') {
    const { body, fallback } = route.handler;
    const checkBody = (logic: Logic | undefined, place: Site) => {
      const made = place.isWritten ? checkNames(logic, place, request) : undefined;
      if (made) warn(place, collapsingLists(made.type));
    };
    checkBody(body, site.at('proxy', 'body'));
    checkBody(fallback?.body, site.at('proxy', 'fallback', 'body'));
  }
  for (const [name, step] of Object.entries(route.handler.kind === 'compose' ? route.handler.steps : {})) {
    const place = site.at('compose', name);
    const reply = stepReplies[name] ?? {};
    warnOfPlaceholders(step, place, stepValues);
    checkNames(step.when, place.at('when'), schemas.inputOf(route, 'requestWithSteps'));
    checkNames(step.require, place.at('require'), reply, true);
    if (callsUpstream(step)) checkNames(step.failWhen, place.at('failWhen'), reply, true);
  }

  const shapeSees = schemas.inputOf(route, inputFor(route.handler.kind));
  for (const key of GRANT_KEYS) checkNames(route.signIn?.[key], site.at('signIn', key), shapeSees);

  const shape = checkNames(route.shape, site.at('shape'), shapeSees);
  if (!shape) return;
  warn(site.at('shape'), collapsingLists(shape.type));
  // With several methods, the shape's type is that of them all, and need not fit the schema of each.
  const isSingle = route.methods.filter((method) => method !== 'HEAD').length === 1;
  const [ofMethod] = Object.values(route.responses ?? {});
  const declared = ofMethod ? isSingle && ofMethod : route.response;
  if (!declared) return;
  for (const { message, hint, key } of contradictions(shape.type, new SchemaReader(declared).read(declared)))
    site.at('shape').warn(message, hint, offsetOfKey(shape.tree, key));
}

/** `roots` are the objects that hold the parts of the request, and the steps. */
function aboutMissingName(missing: MissingName, roots: Type): Finding[] {
  const { name, offset, sources } = missing;
  const isFrom = (type: Type) => sources.some((source) => type.some((one) => isSameObject(one, source)));
  const partOf = (part: string) =>
    roots.flatMap((root) => (root.kind === 'object' && root.fields().get(part)) || []);
  if (isFrom(partOf('steps')))
    return [
      { message: `there is no step "${name}"`, hint: suggest(name, fieldNames(sources)) ?? '', offset },
    ];
  // Loading has told of these.
  if (isFrom([...roots, ...partOf('params'), ...partOf('query')])) return [];
  return [aboutMissingField(missing)];
}

/** A condition makes a narrower copy of an object, with the same origin. */
function isSameObject(first: Type[number], second: Type[number]): boolean {
  return first.kind === 'object' && second.kind === 'object' && first.origin === second.origin;
}

/** One place gets one warning. */
function warn(site: Site, findings: Finding[]): void {
  const { report, origin, path } = site;
  for (const { message, hint, offset } of findings) {
    if (!report.hasWarningAt(origin, origin.source.locate(path, offset))) site.warn(message, hint, offset);
  }
}

/** Where the shape last writes this key, or else its start. */
function offsetOfKey(tree: Node, key: string | undefined): number {
  const keys = nodesIn(tree).flatMap((node) =>
    node.type === 'unary' && node.value === '{' ? node.lhs.map(([name]) => name) : [],
  );
  const written = keys.findLast((node) => node.type === 'string' && node.value === key);
  return Math.max(0, (written?.position ?? 0) - (key?.length ?? 0) - 2);
}
