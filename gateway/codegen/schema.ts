import { anchorsIn, pointedAt } from '../config/schema-files.ts';
import type { Parameter, RouteConfig } from '../core/config.ts';
import type { Json, JsonSchema } from '../core/json.ts';
import { valuesRequiredFor } from '../guards/require/settings.ts';
import { traitsOf } from '../routes-file/features.ts';
import { own } from '../routing/url.ts';

export type Parameters = Record<string, Parameter>;

/** A JSON Schema keyword of our own. It holds a TypeScript type, which is all that is known of the value. */
export const TYPESCRIPT = 'x-typescript';

export function referredTo(ref: string, root: Json): Json | undefined {
  return /^#[^/]/.test(ref) ? anchorsIn(root).get(ref.slice(1)) : pointedAt(root, ref);
}

export function arrayOrEmpty(value: Json | undefined): Json[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value : [value];
}

export function objectSchema(parameters: Parameters, isRequired = mustBeGiven): JsonSchema {
  const entries = Object.entries(parameters);
  return {
    type: 'object',
    properties: Object.fromEntries(entries.map(([name, { schema }]) => [name, schema])),
    required: entries.filter(([, parameter]) => isRequired(parameter)).map(([name]) => name),
    additionalProperties: false,
  };
}

export function mustBeGiven({ required, schema }: Parameter): boolean {
  return required && schema.default === undefined;
}

export const alwaysPresent = ({ required, schema }: Parameter) => required || schema.default !== undefined;

/**
 * A route's declared query. A parameter also counts as required if a `:?` placeholder needs it for every
 * method.
 */
export function queryOf(route: RouteConfig): Parameters {
  const namesFor = (method: string) =>
    valuesRequiredFor(route, method).flatMap(({ scope, path }) => (scope === 'query' ? path : []));
  const [first = [], ...others] = route.methods.map(namesFor);
  const query = { ...route.query };
  for (const name of first) {
    if (!others.every((names) => names.includes(name))) continue;
    query[name] = { ...(own(query, name) ?? { schema: {} }), required: true };
  }
  return query;
}

/** The parameters that a caller may put in the URL's own query, with the values allowed there. */
export function plainQuery(route: RouteConfig): Parameters {
  const { signed } = route;
  const entries = Object.entries(queryOf(route)).filter(([name]) => !signed || signed.open.includes(name));
  return Object.fromEntries(
    entries.map(([name, { schema, required, plainValues }]) => [
      name,
      // On a signed route the token may hold the value instead.
      { schema: plainValues ? { ...schema, enum: plainValues } : schema, required: required && !signed },
    ]),
  );
}

/** `remote-image` becomes `RemoteImage`. */
export function pascalCase(name: string): string {
  return name.replace(/(?:^|[^A-Za-z0-9]+)([A-Za-z0-9]?)/g, (_, letter: string) => letter.toUpperCase());
}

/** Makes a function that returns unique names, by adding a number to any name that is taken. */
export function uniqueNames(reserved: string[] = []): (wanted: string) => string {
  const taken = new Set(reserved);
  return (wanted) => {
    let name = wanted;
    for (let number = 2; taken.has(name); number++) name = `${wanted}${number}`;
    taken.add(name);
    return name;
  };
}

export function responseSchema(route: RouteConfig): JsonSchema | undefined {
  return route.response ?? (route.shape ? undefined : traitsOf(route).schema);
}

/** The error statuses that a route is known to pass on. */
export function relaysOf(route: RouteConfig): number[] {
  const { relays = [] } = traitsOf(route);
  return relays === 'any' ? [] : relays;
}
