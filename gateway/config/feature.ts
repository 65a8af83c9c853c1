import type { z } from 'zod';
import type { Config, Defaults, HandlerConfig, Parameter, RouteConfig } from '../core/config.ts';
import type { ErrorCode } from '../core/errors.ts';
import type { JsonSchema } from '../core/json.ts';
import type { Placeholder } from '../core/template.ts';
import type { Segment } from '../routing/pattern.ts';
import type { Offered } from './placeholders.ts';
import type { ConfigLocation } from './report.ts';

export type Written<Keys extends z.ZodRawShape> = z.output<z.ZodObject<Keys>>;

/** A route while it is being resolved. Checks skip a broken value, so that each fault is reported once. */
export interface Draft {
  name: string;
  location: ConfigLocation;
  /** All of the file but its routes. */
  config: Config;
  defaults: Defaults;
  methods: string[];
  /** Absent if the path is broken. */
  segments: Segment[] | undefined;
  /** What placeholders may name. */
  offered: Offered;
  handlerKey: string | undefined;
  /** The query parameters that the handler reads. Null if the handler is broken. */
  handlerParameters: Record<string, Parameter> | undefined | null;
  parameters: Pick<RouteConfig, 'params' | 'query'>;
  /** Whether the URL's parameters can be trusted. */
  isSigned: boolean;
  /** Known once every feature has prepared. */
  traits?: Traits | undefined;
  /** Set to leave the route out, where it would otherwise be less guarded than it is written. */
  isUnsafe?: boolean;
}

/** A guard, or anything else that any route may have. Others ask it about a route, and do not read its keys. */
export interface RouteFeature<Keys extends z.ZodRawShape = z.ZodRawShape> {
  keys: Keys;
  /** Keys that may not be left empty, since that would quietly drop a guard. */
  neverEmpty?: string[];
  /** Tells the draft what this feature gives the handler and the other features. */
  prepare?(entry: Written<Keys>, draft: Draft): void;
  /** A key that is not written must come out undefined: the result is part of every cache key. */
  resolve(entry: Written<Keys>, draft: Draft): Partial<RouteConfig>;
  /** What cache keys see in place of its settings, where those do not all affect a cached reply. */
  keyed?(route: RouteConfig): { [Key in keyof RouteConfig]?: unknown };
  /** Checks that involve the rest of the route. */
  check?(route: RouteConfig, draft: Draft): void;
  errors?(route: RouteConfig, method: string): (ErrorCode | false | undefined)[];
  /** Whether `route` requires something of callers that `other` does not. */
  restricts?(route: RouteConfig, other: RouteConfig): boolean;
  /** Whether it keeps an anonymous flood from a costly handler. */
  limitsCallers?(route: RouteConfig): boolean;
  /** Its fields of the route's OpenAPI operations, and its tag in the generated types. */
  openApi?(route: RouteConfig): JsonSchema | undefined;
  docTag?(route: RouteConfig): string | undefined;
}

/** What others need to know of a route's handler. */
export interface Traits {
  upstreams?: string[];
  /** Those of `upstreams` that are only called with `credentials: false`. */
  anonymousUpstreams?: string[];
  errors: ErrorCode[];
  /** The media type of its replies, where that is known. */
  content?: string;
  /** A JSON Schema of its reply, if the settings determine one. */
  schema?: JsonSchema | undefined;
  /** Error statuses that come from behind the gateway. */
  relays?: number[] | 'any';
  takesShape?: boolean;
  /** Whether each call to an upstream is made for one caller, whose token can therefore go along. */
  callsAsCaller?: boolean;
  /** Whether it passes on an upstream's bytes as they come, and ends each of its waits with the deadline. */
  streams?: boolean;
  /** Whether it ends each of its waits with the deadline, so that nothing need time it from outside. */
  keepsDeadline?: boolean;
  upgrades?: boolean;
  /** Whether the app answers, and the gateway only guards. */
  isLocal?: boolean;
  isCostly?: boolean;
  /** The caches that it keeps itself, such as those of its steps. */
  caches?: NonNullable<RouteConfig['cache']>[];
  /** Whether it has tests of its own that can refuse a caller, as a step's `require` does. */
  hasChecks?: boolean;
}

export interface HandlerKind<Schema extends z.ZodType = z.ZodType, Resolved = HandlerConfig> {
  schema: Schema;
  description: string;
  /** The query parameters that it reads, which a route may narrow. */
  parameters?(entry: z.output<Schema>, draft: Draft): Record<string, Parameter>;
  resolve(entry: z.output<Schema>, location: ConfigLocation, draft: Draft): Resolved | undefined;
  traits(config: Resolved): Traits;
  /** The placeholders that every request fills, and those of calls that a request may do without. */
  placeholders?(config: Resolved): { always: Placeholder[]; sometimes: Placeholder[] };
  /** Sentences for callers, in generated types and OpenAPI. */
  remarks?(config: Resolved): string[];
  keyed?: RouteFeature['keyed'];
  /** Checks that involve the rest of the route. */
  check?(config: Resolved, route: RouteConfig, location: ConfigLocation): void;
}

// These two only infer the entry's type from its schema.
export const routeFeature = <Keys extends z.ZodRawShape>(feature: RouteFeature<Keys>) => feature;
export const handlerKind = <Schema extends z.ZodType, Resolved>(kind: HandlerKind<Schema, Resolved>) => kind;

/** Whether `route` has a setting that `other` does not share. */
export function differs(key: keyof RouteConfig, route: RouteConfig, other: RouteConfig): boolean {
  return route[key] !== undefined && JSON.stringify(route[key]) !== JSON.stringify(other[key]);
}
