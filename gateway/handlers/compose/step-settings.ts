import type { z } from 'zod';
import { type CacheConfig, cache, resolveCache } from '../../cache/settings.ts';
import { flag, integer, json, oneOf, section, templates, text, words } from '../../config/fields.ts';
import { asWritten } from '../../config/marks.ts';
import { method } from '../../config/network.ts';
import { type Offered, resolveEntries, resolveJson, templateReader } from '../../config/placeholders.ts';
import type { ConfigLocation } from '../../config/report.ts';
import { suggest } from '../../config/suggest.ts';
import {
  type JsonTemplate,
  type Placeholder,
  placeholdersIn,
  type Template,
  templatesIn,
} from '../../core/template.ts';
import { fieldsRead } from '../../expression/fields-read.ts';
import { functionName, type Logic, logic, resolveLogic } from '../../functions/settings.ts';
import { isSafeMethod } from '../../http/headers.ts';
import {
  errorStatuses,
  type RequestTemplate,
  requestKeys,
  requestPlaceholders,
  resolveRequestTemplate,
} from '../forwarding/settings.ts';
import type { FunctionStepConfig } from './function-step-settings.ts';

/** The settings that every step has, whether it calls an upstream or runs a function. */
export interface StepRules
  extends Pick<StepEntry, 'optional' | 'require' | 'when' | 'notFound' | 'forbidden'> {
  /** The steps that this one names in its placeholders, `when` and `needs`. They exist and form no cycle. */
  needs: string[];
  readOnly?: true;
}

/** A step that calls an upstream. */
export interface StepConfig extends RequestTemplate, StepRules, Pick<StepEntry, 'failWhen' | 'parse'> {
  method: string;
  body?: JsonTemplate;
  cache?: CacheConfig;
  /** Runs the step once for each item of a list, seen as `${item}`. */
  forEach?: { list: Placeholder; maxItems: number; concurrency: number };
  /** The statuses whose replies go to the caller unchanged. */
  relay?: number[];
  form?: Record<string, Template>;
  /** Set if the step sends no credentials and reads no claim. All users then share its cache. */
  isSameForEverybody?: true;
}

export type AnyStepConfig = StepConfig | FunctionStepConfig;

export const callsUpstream = (config: AnyStepConfig): config is StepConfig => !('run' in config);

/** Whether a step can change anything. A step with a cache counts as a read. */
export function mayWrite(config: AnyStepConfig): boolean {
  if (config.readOnly || config.cache) return false;
  return !callsUpstream(config) || !isSafeMethod(config.method);
}

/** The placeholders that each call of a step fills. The list of its `forEach` is not among them. */
export function callPlaceholders(config: StepConfig): Placeholder[] {
  const { body, form = {}, cache } = config;
  const others = [...(body ? templatesIn(body) : []), ...Object.values(form), ...(cache?.tags ?? [])];
  return [...requestPlaceholders(config), ...placeholdersIn(others)];
}

export function stepPlaceholders(config: AnyStepConfig): Placeholder[] {
  if (!callsUpstream(config)) return placeholdersIn(config.cache?.tags ?? []);
  return config.forEach ? [config.forEach.list, ...callPlaceholders(config)] : callPlaceholders(config);
}

export const step = section({
  ...requestKeys,
  upstream: text.optional().describe('The name of an entry under "upstreams".'),
  run: functionName.optional().describe("In place of upstream: the function that makes the step's value."),
  method: method.optional().describe('Default GET, or POST when the step has a body.'),
  body: asWritten(json).optional().describe('JSON to send. Its strings may use placeholders.'),
  cache: cache.optional().describe("A cache for this step's call alone."),
  optional: flag
    .prefault(false)
    .describe('If the step fails, its result is null and the route still answers.'),
  require: logic
    .optional()
    .describe("A test, in JSONata or as { run }, on the step's body; false or empty gives 404."),
  forbidden: text.optional().describe('With require: a failed test gives 403 with this detail, not 404.'),
  needs: words(text).optional().describe('Steps to wait for, besides those that this one names elsewhere.'),
  readOnly: flag
    .optional()
    .describe(
      'The call changes nothing, as with a POST that searches. A step with a cache is read-only too.',
    ),
  relay: words(errorStatuses)
    .optional()
    .describe('Statuses, such as 422 or 4xx, whose reply goes to the caller as it came.'),
  failWhen: logic
    .optional()
    .describe("A test, in JSONata or as { run }, on the step's body; true counts as a failure."),
  when: logic
    .optional()
    .describe('A test, in JSONata or as { run }, on the request and other steps; false skips the step.'),
  notFound: text.optional().describe('The detail of the 404 that this step causes.'),
  form: templates.optional().describe('In place of body: fields to send URL-encoded.'),
  parse: oneOf(['json', 'text']).optional().describe('How the reply is read. Default json.'),
  forEach: asWritten(text)
    .optional()
    .describe('One placeholder that names a list. The step runs for each ${item}.'),
  maxItems: integer(1, 10_000).optional().describe('With forEach: the most items. Default 50.'),
  concurrency: integer(1, 1000).optional().describe('With forEach: calls under way at once. Default 8.'),
});

export type StepEntry = z.output<typeof step>;

export function resolveStep(
  upstream: string,
  entry: StepEntry,
  location: ConfigLocation,
  outer: Offered,
): StepConfig {
  const needs = new Set<string>();
  // A `failWhen` decides what is stored for all callers, so one that may read the user makes the cache
  // per-user.
  let namesClaim = typeof entry.failWhen === 'object' || /\$user\b/.test(entry.failWhen ?? '');
  const onUse = ({ scope, path: [name] }: Placeholder) => {
    if (scope === 'user') namesClaim = true;
    if (scope === 'steps' && name) needs.add(name);
  };
  const repeats = entry.forEach !== undefined || location.at('forEach').broken;
  const scope: Offered = repeats ? { ...outer, item: true } : outer;
  for (const key of ['maxItems', 'concurrency'] as const) {
    if (entry[key] && !repeats) location.at(key).error(`"${key}" needs "forEach"`, undefined, 'key');
  }

  let forEach: StepConfig['forEach'];
  if (entry.forEach) {
    const [list, ...rest] = templateReader(outer, 'plain', onUse)(entry.forEach, location.at('forEach'));
    if (typeof list === 'object' && rest.length === 0) {
      forEach = { list, maxItems: entry.maxItems ?? 50, concurrency: entry.concurrency ?? 8 };
    } else {
      location
        .at('forEach')
        .error('expected one placeholder that names a list', 'For example ${steps.search.results}.');
    }
  }

  const read = templateReader(scope, 'routed', onUse);
  const body = entry.body === undefined ? undefined : resolveJson(entry.body, location.at('body'), read);
  const form = entry.form && resolveEntries(entry.form, location.at('form'), read);
  if (body && form)
    location.at('form').error('"body" and "form" cannot be used together', 'Keep one of them.', 'key');
  const method = entry.method ?? (body || form ? 'POST' : 'GET');
  if ((body || form) && (method === 'GET' || method === 'HEAD'))
    location.at('method').error(`a ${method} request has no body`);
  const rules = resolveStepRules(entry, location, outer);
  for (const name of rules.needs) needs.add(name);
  checkReadOnly(entry, method, location);
  // Do not reorder these keys: their order is part of the cache key.
  return {
    ...resolveRequestTemplate({ ...entry, upstream }, location, scope, onUse),
    method,
    body,
    cache: resolveCache(entry.cache, location.at('cache'), scope),
    optional: entry.optional,
    require: rules.require,
    forEach,
    needs: [...needs],
    relay: entry.relay && [...new Set(entry.relay.flat())].sort(),
    failWhen: resolveLogic(entry.failWhen, location.at('failWhen'), outer, 'reply'),
    when: rules.when,
    notFound: entry.notFound,
    form,
    parse: entry.parse,
    readOnly: entry.readOnly || undefined,
    isSameForEverybody: (entry.credentials === false && !namesClaim) || undefined,
    forbidden: entry.forbidden,
  };
}

export function resolveStepRules(entry: StepEntry, location: ConfigLocation, offered: Offered): StepRules {
  const when = resolveLogic(entry.when, location.at('when'), offered, 'requestWithSteps');
  const siblings = location.report.root.at(...location.path.slice(0, -1)).writtenKeys;
  const needs = new Set(stepsTested(when, location.at('when'), siblings));
  for (const [index, name] of (entry.needs ?? []).entries()) {
    if (siblings.includes(name)) needs.add(name);
    else location.at('needs', index).error(`there is no step "${name}"`, suggest(name, siblings));
  }
  checkEmptyTests(entry, location);
  checkForbidden(entry, location);
  if (entry.cache && entry.readOnly === false)
    location.at('readOnly').error('a step with a "cache" is always read-only', 'Remove one of them.');
  return {
    optional: entry.optional,
    require: resolveLogic(entry.require, location.at('require'), offered, 'reply'),
    needs: [...needs],
    when,
    notFound: entry.notFound,
    readOnly: entry.readOnly || undefined,
    forbidden: entry.forbidden,
  };
}

function checkEmptyTests(entry: StepEntry, location: ConfigLocation): void {
  for (const key of ['require', 'failWhen', 'when'] as const) {
    const place = location.at(key);
    if (entry[key] === undefined && place.isWritten && !place.broken)
      place.warn(`"${key}" is empty, so it tests nothing`, 'Write a test, or remove it.', 'key');
  }
}

function checkForbidden({ require: test, forbidden, optional }: StepEntry, location: ConfigLocation): void {
  const isBlank = test === undefined && !location.at('require').broken;
  if (forbidden === undefined) return;
  if (isBlank) location.at('forbidden').error('"forbidden" needs "require"', undefined, 'key');
  if (optional) {
    const message = 'an optional step refuses nobody, and no write waits for it';
    location.at('forbidden').warn(message, 'Remove "optional" or "forbidden".', 'key');
  }
}

function checkReadOnly({ cache, readOnly }: StepEntry, method: string, location: ConfigLocation): void {
  if (!cache || readOnly !== undefined) return;
  if (method === 'PUT' || method === 'PATCH' || method === 'DELETE') {
    const message = `a step with a "cache" counts as a read, so this ${method} waits for no check`;
    location
      .at('cache')
      .warn(message, 'Remove "cache", or add "readOnly: true" if it changes nothing.', 'key');
  }
}

/** The steps that a `when` reads, and that its own step must therefore wait for. */
function stepsTested(when: Logic | undefined, location: ConfigLocation, steps: string[]): string[] {
  if (typeof when !== 'string' || location.broken) return [];
  return fieldsRead(when, 'steps').flatMap((name) => {
    if (name === undefined) location.error('"when" must name each step that it reads', 'Write steps.NAME.');
    else if (steps.includes(name)) return name;
    else location.error(`there is no step "${name}"`, suggest(name, steps));
    return [];
  });
}
