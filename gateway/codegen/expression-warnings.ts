import type { ConfigLocation } from '../config/report.ts';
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

/**
 * Warns of mistakes in the routes' expressions that only their types reveal. Other mistakes are found on
 * loading.
 */
export function warnOfExpressions(config: Config, root: ConfigLocation, files: SchemaFiles): void {
  const schemas = new RouteSchemas(config, readDescriptions(config, files));
  for (const route of Object.values(config.routes)) {
    const location = root.at('routes', route.name);
    const reportedCount = schemas.faults.size;
    checkRoute(route, location, schemas);
    for (const fault of [...schemas.faults].slice(reportedCount))
      location.warn(`an upstream's reply has no type: ${fault}`, 'Correct the description.', 'key');
  }
}

function checkRoute(route: RouteConfig, location: ConfigLocation, schemas: RouteSchemas): void {
  const { request, steps, stepReplies } = schemas.inputsOf(route);
  const variables = schemas.reader.read(request);

  /** Warns of unknown fields and variables in an expression, and returns its tree and type. */
  const checkNames = (
    logic: Logic | undefined,
    place: ConfigLocation,
    schema: JsonSchema,
    isReply = false,
  ) => {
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
  checkNames(route.require, location.at('require'), request);
  if (route.handler.kind === 'proxy') {
    const { body, fallback } = route.handler;
    const checkBody = (logic: Logic | undefined, place: ConfigLocation) => {
      const made = place.isWritten ? checkNames(logic, place, request) : undefined;
      if (made) warn(place, collapsingLists(made.type));
    };
    checkBody(body, location.at('proxy', 'body'));
    checkBody(fallback?.body, location.at('proxy', 'fallback', 'body'));
  }
  for (const [name, step] of Object.entries(route.handler.kind === 'compose' ? route.handler.steps : {})) {
    const place = location.at('compose', name);
    const reply = stepReplies[name] ?? {};
    warnOfPlaceholders(step, place, stepValues);
    checkNames(step.when, place.at('when'), schemas.inputOf(route, 'requestWithSteps'));
    checkNames(step.require, place.at('require'), reply, true);
    if (callsUpstream(step)) checkNames(step.failWhen, place.at('failWhen'), reply, true);
  }

  const shapeSees = schemas.inputOf(route, inputFor(route.handler.kind));
  for (const key of GRANT_KEYS) checkNames(route.signIn?.[key], location.at('signIn', key), shapeSees);

  const shape = checkNames(route.shape, location.at('shape'), shapeSees);
  if (!shape) return;
  warn(location.at('shape'), collapsingLists(shape.type));
  // With several methods, the shape's type covers them all, so it cannot be checked against one method's schema.
  const isSingle = route.methods.filter((method) => method !== 'HEAD').length === 1;
  const [ofMethod] = Object.values(route.responses ?? {});
  const declared = ofMethod ? isSingle && ofMethod : route.response;
  if (!declared) return;
  for (const { message, hint, key } of contradictions(shape.type, new SchemaReader(declared).read(declared)))
    location.at('shape').warn(message, hint, offsetOfKey(shape.tree, key));
}

/**
 * The warning for a missing field, if it needs one. `roots` are the objects that hold the request's parts and
 * steps.
 */
function aboutMissingName(missing: MissingName, roots: Type): Finding[] {
  const { name, offset, sources } = missing;
  const isFrom = (type: Type) => sources.some((source) => type.some((one) => isSameObject(one, source)));
  const partOf = (part: string) =>
    roots.flatMap((root) => (root.kind === 'object' && root.fields().get(part)) || []);
  if (isFrom(partOf('steps')))
    return [
      { message: `there is no step "${name}"`, hint: suggest(name, fieldNames(sources)) ?? '', offset },
    ];
  // Loading the routes file has already warned of unknown request parts and parameters.
  if (isFrom([...roots, ...partOf('params'), ...partOf('query')])) return [];
  return [aboutMissingField(missing)];
}

/** Compares objects by their schema, since narrowing makes copies of an object type. */
function isSameObject(first: Type[number], second: Type[number]): boolean {
  return first.kind === 'object' && second.kind === 'object' && first.origin === second.origin;
}

/** Reports findings, but no more than one warning for each position in the file. */
function warn(location: ConfigLocation, findings: Finding[]): void {
  const { report, origin, path } = location;
  for (const { message, hint, offset } of findings) {
    if (!report.hasWarningAt(origin, origin.source.locate(path, offset)))
      location.warn(message, hint, offset);
  }
}

/** The offset at which the shape last writes this key, or 0 if it does not. */
function offsetOfKey(tree: Node, key: string | undefined): number {
  const keys = nodesIn(tree).flatMap((node) =>
    node.type === 'unary' && node.value === '{' ? node.lhs.map(([name]) => name) : [],
  );
  const written = keys.findLast((node) => node.type === 'string' && node.value === key);
  return Math.max(0, (written?.position ?? 0) - (key?.length ?? 0) - 2);
}
