import type { Config, RouteConfig } from '../core/config.ts';
import { isMapping, type JsonSchema } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import type { Logic } from '../functions/settings.ts';
import { callsUpstream } from '../handlers/compose/step-settings.ts';
import { GRANT_KEYS } from '../handlers/sign-in/settings.ts';
import type { FunctionResults } from './function-results.ts';
import { eitherOf, type RouteSchemas, recordOf } from './route-schemas.ts';
import { arrayOrEmpty, TYPESCRIPT } from './schema.ts';
import { fields, type SchemaTypes, union } from './schema-type.ts';

const MEMBERS = ['params', 'query', 'body', 'user', 'reply', 'steps'] as const;

type Member = (typeof MEMBERS)[number];

/** The types that a function receives at one place in the routes file. */
type Input = Record<Member, JsonSchema>;

const ABSENT: JsonSchema = { [TYPESCRIPT]: 'undefined' };
const UPSTREAM = '<Name extends keyof Upstreams>(name: Name) => Upstreams[Name]';

/**
 * Writes the type of each function's argument, by the function's name. If a function is used in several
 * places, its argument is the union of the inputs at those places.
 */
export function functionInputs(
  config: Config,
  routeSchemas: RouteSchemas,
  results: FunctionResults,
  schemas: SchemaTypes,
): string {
  const inputs = new Map<string, Input[]>();
  for (const route of Object.values(config.routes).filter(({ functions }) => functions)) {
    for (const [logic, input] of placesIn(route, config, routeSchemas))
      if (typeof logic === 'object') remembered(inputs, logic.run, () => []).push(input);
  }

  // TypeScript cannot infer a function's result from an argument that depends on that result, so such cycles
  // are cut. A cycle through `user` is cut only at `user`, so that a sign-in's functions keep the types of
  // `reply` and `steps`.
  const readers = readersOf(inputs, MEMBERS, results);
  const readersInRequest = readersOf(inputs, ['reply', 'steps'], results);

  const argumentOf = (name: string, places: Input[]) => {
    const typeOf = (member: Member) => {
      const dependents = reachedFrom(name, member === 'user' ? readers : readersInRequest);
      const given = places.map((input) => results.asInput(input[member], dependents));
      return union(
        given.map((schema) => (isEmptyRecord(schema) ? '{}' : schemas.typeOf(schema, routeSchemas.root))),
      );
    };
    const members = MEMBERS.map((member) => [member, typeOf(member)]);
    return fields({ ...Object.fromEntries(members), upstream: UPSTREAM });
  };
  return fields(Object.fromEntries([...inputs].map(([name, places]) => [name, argumentOf(name, places)])));
}

type Place = [logic: Logic | undefined, input: Input];

/** Lists each key of a route that may name a function, with the input that the function would get there. */
function placesIn(route: RouteConfig, config: Config, routeSchemas: RouteSchemas): Place[] {
  const { handler, signIn } = route;
  const { steps, stepReplies, reply } = routeSchemas.inputsOf(route);
  const atStart = requestInput(route, config, routeSchemas);
  const atEnd = handler.kind === 'compose' ? { ...atStart, steps: recordOf(steps) } : { ...atStart, reply };

  const places: Place[] = [
    [route.require, atStart],
    [handler.kind === 'run' ? { run: handler.name } : undefined, atStart],
    [route.shape, atEnd],
    ...GRANT_KEYS.map((key): Place => [signIn?.[key], atEnd]),
  ];
  if (handler.kind === 'proxy') places.push([handler.body, atStart], [handler.fallback?.body, atStart]);
  for (const { reserve, charge } of route.rateLimit.flatMap(({ cost }) => cost ?? [])) {
    if (typeof reserve !== 'number') places.push([reserve, atStart]);
    // For `charge`, `reply` may be one event of a stream, which no description covers.
    for (const each of charge) places.push([each, { ...atStart, reply: {} }]);
  }
  for (const [name, step] of Object.entries(handler.kind === 'compose' ? handler.steps : {})) {
    const needed = Object.entries(steps).filter(([other]) => step.needs.includes(other));
    const before = { ...atStart, steps: recordOf(Object.fromEntries(needed)) };
    const after = { ...before, reply: stepReplies[name] ?? {} };
    places.push([step.when, before], [step.require, after]);
    places.push(callsUpstream(step) ? [step.failWhen, after] : [{ run: step.run }, before]);
  }
  return places;
}

function requestInput(route: RouteConfig, config: Config, routeSchemas: RouteSchemas): Input {
  const { properties, required } = routeSchemas.inputsOf(route).request;
  const part = (name: string, known?: JsonSchema) => {
    const schema = isMapping(properties) ? properties[name] : undefined;
    if (!isMapping(schema)) return ABSENT;
    return arrayOrEmpty(required).includes(name) ? (known ?? schema) : eitherOf([known ?? schema, ABSENT]);
  };
  return {
    params: part('params'),
    query: part('query'),
    body: part('body'),
    user: part('user', signedInClaims(route, config, routeSchemas)),
    reply: ABSENT,
    steps: recordOf({}),
  };
}

/** The claims of a route's users, if a `signIn` route in this file makes them. */
function signedInClaims(
  { auth }: RouteConfig,
  { routes }: Config,
  routeSchemas: RouteSchemas,
): JsonSchema | undefined {
  const signInRoutes = Object.values(routes).filter(
    ({ signIn }) => signIn?.user !== undefined && signIn.auth === auth?.name,
  );
  return signInRoutes.length > 0
    ? eitherOf(signInRoutes.map((signInRoute) => routeSchemas.claimsMadeBy(signInRoute)))
    : undefined;
}

/** Maps each function's name to the functions that receive its result in any of `members`. */
function readersOf(inputs: Map<string, Input[]>, members: readonly Member[], results: FunctionResults) {
  const readers = new Map<string, string[]>();
  for (const [reader, places] of inputs) {
    const given = places.flatMap((input) => members.map((member) => input[member]));
    for (const name of given.flatMap((schema) => results.namesIn(schema)))
      remembered(readers, name, () => []).push(reader);
  }
  return readers;
}

/** Returns `start` and every name that can be reached from it through `next`. */
function reachedFrom(start: string, next: Map<string, string[]>): Set<string> {
  const reached = new Set([start]);
  for (const name of reached) for (const other of next.get(name) ?? []) reached.add(other);
  return reached;
}

/**
 * Whether a schema allows only `{}`. Its default type would have an index signature, and let any misspelt
 * name compile.
 */
function isEmptyRecord({ properties, additionalProperties }: JsonSchema): boolean {
  return additionalProperties === false && isMapping(properties) && Object.keys(properties).length === 0;
}
