import type { Site } from '../report.ts';
import type { StepEntry } from '../schema/handlers.ts';
import type { ComposeConfig, Placeholder, StepConfig } from '../types.ts';
import { type Context, resolveEach } from './context.ts';
import { checkExpression } from './expression.ts';
import { resolveCache } from './policies.ts';
import { resolveEntries, resolveJson, resolveTarget, type Scope, templateReader } from './templates.ts';

const MAX_STEPS = 100;

export function resolveCompose(
  entries: Record<string, StepEntry>,
  site: Site,
  routeScope: Scope,
  context: Context,
): ComposeConfig {
  const names = site.writtenKeys;
  if (names.length === 0 || names.length > MAX_STEPS) {
    site.error(`expected from 1 to ${MAX_STEPS} steps`);
    return { kind: 'compose', steps: {} };
  }
  const scope = { ...routeScope, steps: names };
  const steps = resolveEach(entries, site, (entry, place, name) => {
    if (!/^[\w-]+$/.test(name))
      place.error(`"${name}" is not a valid step name`, 'Use letters, digits, "_" and "-".', 'key');
    return resolveStep(entry, place, scope, context);
  });
  checkCycles(new Map(Object.entries(steps)), site);
  return { kind: 'compose', steps };
}

function resolveStep(entry: StepEntry, site: Site, outer: Scope, context: Context): StepConfig {
  const needs = new Set<string>();
  const onUse = ({ scope, path: [name] }: Placeholder) => {
    if (scope === 'steps' && name) needs.add(name);
  };
  const repeats = entry.forEach !== undefined || site.at('forEach').broken;
  const scope: Scope = repeats ? { ...outer, item: true } : outer;
  for (const key of ['maxItems', 'concurrency'] as const) {
    if (entry[key] && !repeats) site.at(key).error(`"${key}" needs "forEach"`, undefined, 'key');
  }

  let forEach: StepConfig['forEach'];
  if (entry.forEach) {
    const [list, ...rest] = templateReader(outer, context, 'plain', onUse)(entry.forEach, site.at('forEach'));
    if (typeof list === 'object' && rest.length === 0) {
      forEach = { list, maxItems: entry.maxItems ?? 50, concurrency: entry.concurrency ?? 8 };
    } else {
      site
        .at('forEach')
        .error('expected one placeholder that names a list', 'For example ${steps.search.results}.');
    }
  }

  const read = templateReader(scope, context, 'routed', onUse);
  const body = entry.body === undefined ? undefined : resolveJson(entry.body, site.at('body'), read);
  const form = entry.form && resolveEntries(entry.form, site.at('form'), read);
  if (body && form)
    site.at('form').error('"body" and "form" cannot be used together', 'Keep one of them.', 'key');
  const method = entry.method ?? (body || form ? 'POST' : 'GET');
  if ((body || form) && (method === 'GET' || method === 'HEAD'))
    site.at('method').error(`a ${method} request has no body`);
  for (const [, name = ''] of entry.when?.matchAll(/steps\.`?([\w-]+)/g) ?? []) needs.add(name);
  return {
    ...resolveTarget(entry, site, scope, context, onUse),
    method,
    body,
    cache: resolveCache(entry.cache, site.at('cache'), scope, context),
    optional: entry.optional,
    require: checkExpression(entry.require, site.at('require'), context),
    forEach,
    needs: [...needs],
    relay: entry.relay && [...new Set(entry.relay.flat())].sort(),
    failWhen: checkExpression(entry.failWhen, site.at('failWhen'), context),
    when: checkExpression(entry.when, site.at('when'), context),
    notFound: entry.notFound,
    form,
    parse: entry.parse,
  };
}

function checkCycles(steps: Map<string, StepConfig>, site: Site): void {
  const done = new Set<string>();
  const visit = (name: string, trail: string[]) => {
    if (trail.includes(name)) {
      const cycle = [...trail.slice(trail.indexOf(name)), name].join(' → ');
      site.at(name).error(`steps wait for each other in a cycle: ${cycle}`, undefined, 'key');
    } else if (!done.has(name)) {
      for (const need of steps.get(name)?.needs ?? []) visit(need, [...trail, name]);
      done.add(name);
    }
  };
  for (const name of steps.keys()) visit(name, []);
}
