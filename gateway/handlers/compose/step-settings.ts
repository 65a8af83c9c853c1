import type { z } from 'zod';
import { type CacheConfig, cache, resolveCache } from '../../cache/settings.ts';
import {
  expression,
  field,
  flag,
  integer,
  json,
  oneOf,
  section,
  templates,
  text,
  words,
} from '../../config/fields.ts';
import { asWritten } from '../../config/marks.ts';
import { method } from '../../config/network.ts';
import { type Offered, resolveEntries, resolveJson, templateReader } from '../../config/placeholders.ts';
import type { Site } from '../../config/report.ts';
import { suggest } from '../../config/suggest.ts';
import {
  type JsonTemplate,
  type Placeholder,
  placeholdersIn,
  type Template,
  templatesIn,
} from '../../core/template.ts';
import { checkRouteExpression } from '../../expression/check-references.ts';
import { fieldsRead } from '../../expression/fields-read.ts';
import { isSafeMethod } from '../../http/headers.ts';
import { resolveTarget, target, targetPlaceholders, type UpstreamTarget } from '../forwarding/settings.ts';

/** The keys that stay as they are written. Those that hold JSONata are known to parse. */
type Kept = Pick<
  StepEntry,
  'optional' | 'require' | 'failWhen' | 'when' | 'notFound' | 'forbidden' | 'parse'
>;

export interface StepConfig extends UpstreamTarget, Kept {
  method: string;
  body?: JsonTemplate;
  cache?: CacheConfig;
  /** Runs the step once for each item of a list, seen as `${item}`. */
  forEach?: { list: Placeholder; maxItems: number; concurrency: number };
  /** The steps that its placeholders, `when` and `needs` name. They exist and form no cycle. */
  needs: string[];
  /** Statuses that go to the caller as they came. */
  relay?: number[];
  form?: Record<string, Template>;
  readOnly?: true;
  /** Set when the step sends no credentials and names no claim, so that all users share its cache. */
  isSameForEverybody?: true;
}

/** Whether a step's call can change anything. Nobody caches a write, so a step with a cache is a read. */
export function mayWrite({ method, readOnly, cache }: StepConfig): boolean {
  return !isSafeMethod(method) && !readOnly && !cache;
}

/** The placeholders that each call of a step fills. The list of its `forEach` is not among them. */
export function callPlaceholders(config: StepConfig): Placeholder[] {
  const { body, form = {}, cache } = config;
  const others = [...(body ? templatesIn(body) : []), ...Object.values(form), ...(cache?.tags ?? [])];
  return [...targetPlaceholders(config), ...placeholdersIn(others)];
}

export function stepPlaceholders(config: StepConfig): Placeholder[] {
  return config.forEach ? [config.forEach.list, ...callPlaceholders(config)] : callPlaceholders(config);
}

const relayedStatus = field(
  'a status such as 422, or 4xx',
  { anyOf: [{ type: 'integer', minimum: 400, maximum: 599 }, { type: 'string' }] },
  (value) => {
    const [, hundreds, rest = ''] = /^([45])(\d\d|xx)$/i.exec(value.trim()) ?? [];
    if (!hundreds) throw new Error('expected a status from 400 to 599, 4xx or 5xx');
    const first = Number(hundreds) * 100;
    return /x/i.test(rest)
      ? Array.from({ length: 100 }, (_, index) => first + index)
      : [first + Number(rest)];
  },
);

export const step = section({
  ...target,
  method: method.optional().describe('Default GET, or POST when the step has a body.'),
  body: asWritten(json).optional().describe('JSON to send. Its strings may use placeholders.'),
  cache: cache.optional().describe("A cache for this step's call alone."),
  optional: flag
    .prefault(false)
    .describe('If the step fails, its result is null and the route still answers.'),
  require: expression.optional().describe("A JSONata test on the step's body; false or empty gives 404."),
  forbidden: text.optional().describe('With require: a failed test gives 403 with this detail, not 404.'),
  needs: words(text).optional().describe('Steps to wait for, besides those that this one names elsewhere.'),
  readOnly: flag
    .optional()
    .describe(
      'The call changes nothing, as with a POST that searches. A step with a cache is read-only too.',
    ),
  relay: words(relayedStatus)
    .optional()
    .describe('Statuses, such as 422 or 4xx, whose reply goes to the caller as it came.'),
  failWhen: expression.optional().describe("A JSONata test on the step's body; true counts as a failure."),
  when: expression
    .optional()
    .describe('A JSONata test on the request and other steps; false skips the step.'),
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

export function resolveStep(entry: StepEntry, site: Site, outer: Offered): StepConfig {
  const needs = new Set<string>();
  // A `failWhen` decides what is stored, and for all who wait on one fetch.
  let namesClaim = /\$user\b/.test(entry.failWhen ?? '');
  const onUse = ({ scope, path: [name] }: Placeholder) => {
    if (scope === 'user') namesClaim = true;
    if (scope === 'steps' && name) needs.add(name);
  };
  const repeats = entry.forEach !== undefined || site.at('forEach').broken;
  const scope: Offered = repeats ? { ...outer, item: true } : outer;
  for (const key of ['maxItems', 'concurrency'] as const) {
    if (entry[key] && !repeats) site.at(key).error(`"${key}" needs "forEach"`, undefined, 'key');
  }

  let forEach: StepConfig['forEach'];
  if (entry.forEach) {
    const [list, ...rest] = templateReader(outer, 'plain', onUse)(entry.forEach, site.at('forEach'));
    if (typeof list === 'object' && rest.length === 0) {
      forEach = { list, maxItems: entry.maxItems ?? 50, concurrency: entry.concurrency ?? 8 };
    } else {
      site
        .at('forEach')
        .error('expected one placeholder that names a list', 'For example ${steps.search.results}.');
    }
  }

  const read = templateReader(scope, 'routed', onUse);
  const body = entry.body === undefined ? undefined : resolveJson(entry.body, site.at('body'), read);
  const form = entry.form && resolveEntries(entry.form, site.at('form'), read);
  if (body && form)
    site.at('form').error('"body" and "form" cannot be used together', 'Keep one of them.', 'key');
  const method = entry.method ?? (body || form ? 'POST' : 'GET');
  if ((body || form) && (method === 'GET' || method === 'HEAD'))
    site.at('method').error(`a ${method} request has no body`);
  const when = checkRouteExpression(entry.when, site.at('when'), outer, 'requestWithSteps');
  const siblings = site.report.root.at(...site.path.slice(0, -1)).writtenKeys;
  for (const name of stepsTested(when, site.at('when'), siblings)) needs.add(name);
  for (const [index, name] of (entry.needs ?? []).entries()) {
    if (siblings.includes(name)) needs.add(name);
    else site.at('needs', index).error(`there is no step "${name}"`, suggest(name, siblings));
  }
  checkRequire(entry, site);
  checkReadOnly(entry, method, site);
  return {
    ...resolveTarget(entry, site, scope, onUse),
    method,
    body,
    cache: resolveCache(entry.cache, site.at('cache'), scope),
    optional: entry.optional,
    require: checkRouteExpression(entry.require, site.at('require'), outer, 'reply'),
    forEach,
    needs: [...needs],
    relay: entry.relay && [...new Set(entry.relay.flat())].sort(),
    failWhen: checkRouteExpression(entry.failWhen, site.at('failWhen'), outer, 'reply'),
    when,
    notFound: entry.notFound,
    form,
    parse: entry.parse,
    readOnly: entry.readOnly || undefined,
    isSameForEverybody: (entry.credentials === false && !namesClaim) || undefined,
    forbidden: entry.forbidden,
  };
}

function checkRequire({ require: test, forbidden, optional }: StepEntry, site: Site): void {
  const isBlank = test === undefined && !site.at('require').broken;
  if (isBlank && site.at('require').isWritten)
    site.at('require').warn('"require" is empty, so it tests nothing', 'Write a test, or remove it.', 'key');
  if (forbidden === undefined) return;
  if (isBlank) site.at('forbidden').error('"forbidden" needs "require"', undefined, 'key');
  if (optional) {
    const message = 'an optional step refuses nobody, and no write waits for it';
    site.at('forbidden').warn(message, 'Remove "optional" or "forbidden".', 'key');
  }
}

function checkReadOnly({ cache, readOnly }: StepEntry, method: string, site: Site): void {
  if (!cache || readOnly) return;
  if (readOnly === false) {
    site.at('readOnly').error('a step with a "cache" is always read-only', 'Remove one of them.');
  } else if (method === 'PUT' || method === 'PATCH' || method === 'DELETE') {
    const message = `a step with a "cache" counts as a read, so this ${method} waits for no check`;
    site.at('cache').warn(message, 'Remove "cache", or add "readOnly: true" if it changes nothing.', 'key');
  }
}

/** The steps that a `when` reads, and that its own step must therefore wait for. */
function stepsTested(when: string | undefined, site: Site, steps: string[]): string[] {
  if (when === undefined || site.broken) return [];
  return fieldsRead(when, 'steps').flatMap((name) => {
    if (name === undefined) site.error('"when" must name each step that it reads', 'Write steps.NAME.');
    else if (steps.includes(name)) return name;
    else site.error(`there is no step "${name}"`, suggest(name, steps));
    return [];
  });
}
