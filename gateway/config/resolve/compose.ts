import { fieldsRead } from '../../expression/fields-read.ts';
import type { Site } from '../report.ts';
import type { StepEntry } from '../schema/handlers.ts';
import { suggest } from '../suggest.ts';
import type { ComposeConfig, Placeholder, StepConfig } from '../types.ts';
import { type Context, resolveEach } from './context.ts';
import { checkExpression } from './expression.ts';
import { resolveCache } from './policies.ts';
import { type Offered, resolveEntries, resolveJson, resolveTarget, templateReader } from './templates.ts';

const MAX_STEPS = 100;

export function resolveCompose(
  entries: Record<string, StepEntry>,
  site: Site,
  routeScope: Offered,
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

function resolveStep(entry: StepEntry, site: Site, outer: Offered, context: Context): StepConfig {
  const needs = new Set<string>();
  const onUse = ({ scope, path: [name] }: Placeholder) => {
    if (scope === 'steps' && name) needs.add(name);
  };
  const repeats = entry.forEach !== undefined || site.at('forEach').broken;
  const scope: Offered = repeats ? { ...outer, item: true } : outer;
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
  const when = checkExpression(entry.when, site.at('when'));
  for (const name of stepsTested(
    when,
    site.at('when'),
    site.report.root.at(...site.path.slice(0, -1)).writtenKeys,
  ))
    needs.add(name);
  return {
    ...resolveTarget(entry, site, scope, context, onUse),
    method,
    body,
    cache: resolveCache(entry.cache, site.at('cache'), scope, context),
    optional: entry.optional,
    require: checkExpression(entry.require, site.at('require')),
    forEach,
    needs: [...needs],
    relay: entry.relay && [...new Set(entry.relay.flat())].sort(),
    failWhen: checkExpression(entry.failWhen, site.at('failWhen')),
    when,
    notFound: entry.notFound,
    form,
    parse: entry.parse,
  };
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
