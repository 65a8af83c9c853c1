import { resolveEach } from '../../config/context.ts';
import { type Draft, handlerKind } from '../../config/feature.ts';
import { named } from '../../config/fields.ts';
import type { ConfigLocation } from '../../config/report.ts';
import type { RouteConfig } from '../../core/config.ts';
import { acceptsCookie } from '../../guards/auth/providers.ts';
import { isSafeMethod } from '../../http/headers.ts';
import { UPSTREAM_ERRORS } from '../../upstream/settings.ts';
import { anonymousUpstreams } from '../forwarding/settings.ts';
import { resolveFunctionStep } from './function-step-settings.ts';
import { isCheck } from './schedule.ts';
import {
  type AnyStepConfig,
  callsUpstream,
  mayWrite,
  resolveStep,
  type StepEntry,
  step,
  stepPlaceholders,
} from './step-settings.ts';

export interface ComposeConfig {
  kind: 'compose';
  steps: Record<string, AnyStepConfig>;
  /**
   * The steps' order in the file. Set only if it matters and differs from `steps`, which puts names such as
   * `2` first.
   */
  order?: string[] | undefined;
}

export function stepsInFileOrder({ steps, order }: ComposeConfig): [string, AnyStepConfig][] {
  const entries = Object.entries(steps);
  return order ? entries.sort(([a], [b]) => order.indexOf(a) - order.indexOf(b)) : entries;
}

const MAX_STEPS = 100;

function resolveCompose(
  entries: Record<string, StepEntry>,
  location: ConfigLocation,
  draft: Draft,
): ComposeConfig {
  const names = location.writtenKeys;
  if (names.length === 0 || names.length > MAX_STEPS) {
    location.error(`expected from 1 to ${MAX_STEPS} steps`);
    return { kind: 'compose', steps: {} };
  }
  const scope = { ...draft.offered, steps: names };
  const steps = resolveEach(entries, location, (entry, place, name) => {
    if (!/^[\w-]+$/.test(name))
      place.error(`"${name}" is not a valid step name`, 'Use letters, digits, "_" and "-".', 'key');
    if (entry.run !== undefined) return resolveFunctionStep(entry.run, entry, place, scope);
    if (entry.upstream !== undefined) return resolveStep(entry.upstream, entry, place, scope);
    const isReported = place.at('upstream').broken || place.at('run').broken;
    return isReported ? undefined : place.error('"upstream" is missing', 'A step has "upstream" or "run".');
  });
  checkCycles(new Map(Object.entries(steps)), location);
  const isReordered = Object.keys(steps).some((name, index) => name !== names[index]);
  const hasSeveralWrites = Object.values(steps).filter(mayWrite).length > 1;
  return { kind: 'compose', steps, order: isReordered && hasSeveralWrites ? names : undefined };
}

function checkCycles(steps: Map<string, AnyStepConfig>, location: ConfigLocation): void {
  const done = new Set<string>();
  const visit = (name: string, trail: string[]) => {
    if (trail.includes(name)) {
      const cycle = [...trail.slice(trail.indexOf(name)), name].join(' → ');
      location.at(name).error(`steps wait for each other in a cycle: ${cycle}`, undefined, 'key');
    } else if (!done.has(name)) {
      for (const need of steps.get(name)?.needs ?? []) visit(need, [...trail, name]);
      done.add(name);
    }
  };
  for (const name of steps.keys()) visit(name, []);
}

/**
 * Warns of a step that writes on a GET under cookie auth. Another site's link can start a GET with the user's
 * cookies, and only unsafe methods have their origin checked.
 */
function checkWritesOnGet(
  { steps }: ComposeConfig,
  { auth, methods }: RouteConfig,
  location: ConfigLocation,
): void {
  if (!auth || !acceptsCookie(auth.provider) || !methods.some(isSafeMethod)) return;
  for (const [name, config] of Object.entries(steps)) {
    if (!callsUpstream(config) || !mayWrite(config)) continue;
    const message = `"${name}" may write on a GET, which another site's link can run with the user's cookie`;
    const hint = 'Give the route "methods: [POST]", or the step "readOnly: true" if it changes nothing.';
    location.at('compose', name).warn(message, hint, 'key');
  }
}

function placeholdersOf({ steps }: ComposeConfig) {
  const isCertain = ({ when, optional }: AnyStepConfig) => when === undefined && !optional;
  const all = Object.values(steps);
  return {
    always: all.filter(isCertain).flatMap(stepPlaceholders),
    sometimes: all.filter((config) => !isCertain(config)).flatMap(stepPlaceholders),
  };
}

/** The details of the 403s that the steps can give. */
function refusalsOf({ steps }: ComposeConfig): string[] {
  const details = Object.values(steps).flatMap(({ forbidden, optional }) =>
    optional ? [] : (forbidden ?? []),
  );
  return [...new Set(details)];
}

/**
 * Whether a step can answer 403. A required claim counts only under a `when`, since a guard checks it
 * otherwise.
 */
function mayForbid(config: AnyStepConfig): boolean {
  if (config.optional) return false;
  if (config.forbidden !== undefined) return true;
  if (config.when === undefined) return false;
  return stepPlaceholders(config).some(({ scope, required }) => scope === 'user' && required);
}

function remarksOn(config: ComposeConfig): string[] {
  const steps = Object.values(config.steps);
  const remarks = refusalsOf(config).map((detail) => `May answer 403: ${JSON.stringify(detail)}`);
  const isReadOnly = steps.some(({ readOnly }) => readOnly) && !steps.some(mayWrite);
  return isReadOnly ? ['Read-only: it changes nothing.', ...remarks] : remarks;
}

export const composeKind = handlerKind({
  schema: named(step),
  description: 'Calls several JSON upstreams, one for each named step.',
  resolve: resolveCompose,
  check: checkWritesOnGet,
  placeholders: placeholdersOf,
  remarks: remarksOn,
  keyed: ({ handler }) => ({ handler: { ...handler, order: undefined } }),
  traits(config) {
    const steps = Object.values(config.steps);
    const calls = steps.filter(callsUpstream);
    const refusals = steps.some(mayForbid) ? (['forbidden'] as const) : [];
    return {
      upstreams: [...new Set(calls.map(({ upstream }) => upstream))],
      anonymousUpstreams: anonymousUpstreams(calls),
      caches: steps.flatMap(({ cache }) => cache ?? []),
      errors: [...refusals, 'not_found', ...UPSTREAM_ERRORS],
      content: 'application/json',
      relays: [...new Set(calls.flatMap(({ relay }) => relay ?? []))].sort(),
      hasChecks: steps.some(isCheck),
      takesShape: true,
      callsAsCaller: true,
    };
  },
});
