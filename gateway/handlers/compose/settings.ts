import { resolveEach } from '../../config/context.ts';
import { type Draft, handlerKind } from '../../config/feature.ts';
import { named } from '../../config/fields.ts';
import type { Site } from '../../config/report.ts';
import type { JsonSchema } from '../../core/json.ts';
import { UPSTREAM_ERRORS } from '../../upstream/settings.ts';
import { anonymousUpstreams } from '../forwarding/settings.ts';
import { resolveStep, type StepConfig, type StepEntry, step } from './step-settings.ts';

type ComposeConfig = { kind: 'compose'; steps: Record<string, StepConfig> };

const MAX_STEPS = 100;

function resolveCompose(entries: Record<string, StepEntry>, site: Site, draft: Draft): ComposeConfig {
  const names = site.writtenKeys;
  if (names.length === 0 || names.length > MAX_STEPS) {
    site.error(`expected from 1 to ${MAX_STEPS} steps`);
    return { kind: 'compose', steps: {} };
  }
  const scope = { ...draft.offered, steps: names };
  const steps = resolveEach(entries, site, (entry, place, name) => {
    if (!/^[\w-]+$/.test(name))
      place.error(`"${name}" is not a valid step name`, 'Use letters, digits, "_" and "-".', 'key');
    return resolveStep(entry, place, scope);
  });
  checkCycles(new Map(Object.entries(steps)), site);
  return { kind: 'compose', steps };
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

/** The reply of a composition without a shape, where a step that is read as text makes some of it known. */
function unshapedSchema({ steps }: ComposeConfig): JsonSchema | undefined {
  if (!Object.values(steps).some(({ parse }) => parse === 'text')) return undefined;
  const schemaOf = ({ parse, forEach, when, optional }: StepConfig): JsonSchema => {
    // A 204 has no text.
    const one: JsonSchema = parse === 'text' ? { type: ['string', 'null'] } : {};
    return forEach ? { type: when || optional ? ['array', 'null'] : 'array', items: one } : one;
  };
  const properties = Object.fromEntries(Object.entries(steps).map(([name, step]) => [name, schemaOf(step)]));
  return { type: 'object', required: Object.keys(steps), properties };
}

export const composeKind = handlerKind({
  schema: named(step),
  description: 'Calls several JSON upstreams, one for each named step.',
  resolve: resolveCompose,
  traits(config) {
    const steps = Object.values(config.steps);
    return {
      upstreams: [...new Set(steps.map(({ upstream }) => upstream))],
      anonymousUpstreams: anonymousUpstreams(steps),
      caches: steps.flatMap(({ cache }) => cache ?? []),
      errors: ['not_found', ...UPSTREAM_ERRORS],
      content: 'application/json',
      schema: unshapedSchema(config),
      relays: [...new Set(steps.flatMap(({ relay }) => relay ?? []))].sort(),
      takesShape: true,
      callsAsCaller: true,
    };
  },
});

declare module '../../core/config.ts' {
  interface Handlers {
    compose: ComposeConfig;
  }
}
