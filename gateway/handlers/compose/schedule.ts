import { isFromRequest } from '../../core/template.ts';
import { type AnyStepConfig, callsUpstream, mayWrite, stepPlaceholders } from './step-settings.ts';

export interface ScheduledStep<Config = AnyStepConfig> {
  name: string;
  config: Config;
  /** The steps that must finish before this one starts: those that it needs and, if it writes, the checks. */
  waitsFor: string[];
}

/** What each step waits for, by name. It never holds a cycle. */
type Schedule = Map<string, string[]>;

/**
 * Works out what each step waits for: the steps that it needs and, if it writes, the checks (see `isCheck`).
 * `steps` must be in the order of the routes file.
 */
export function scheduleOf(steps: [name: string, config: AnyStepConfig][]): ScheduledStep[] {
  const schedule: Schedule = new Map(steps.map(([name, { needs }]) => [name, [...needs]]));
  const writes = steps.filter(([, config]) => mayWrite(config)).map(([name]) => name);
  const checks = steps.filter(([, config]) => isCheck(config)).map(([name]) => name);

  // Two writes may each have a check that depends on them. Only one can wait for the other's check, or there
  // would be a cycle. The last write is scheduled first, so that the writes run in the order of the file.
  for (const write of writes.toReversed()) {
    const writesBelow = writes.slice(writes.indexOf(write) + 1);
    const followers = dependentsOf(write, schedule);
    const awaited = checks.filter((check) => !followers.has(check) && !writesBelow.includes(check));
    schedule.set(write, [...new Set([...(schedule.get(write) ?? []), ...awaited])]);
  }
  return steps.map(([name, config]) => ({ name, config, waitsFor: schedule.get(name) ?? [] }));
}

/** Whether a step has a test that can fail the route. */
export function isCheck(config: AnyStepConfig): boolean {
  if (config.optional) return false;
  if (config.require !== undefined) return true;
  if (callsUpstream(config) && config.failWhen !== undefined) return true;
  // A `:?` is checked before any step starts, unless a `when` decides whether its value is needed.
  const requiresValue = stepPlaceholders(config).some((each) => each.required && isFromRequest(each));
  return config.when !== undefined && requiresValue;
}

/** A step, and all the steps that cannot start before it is done. */
function dependentsOf(step: string, schedule: Schedule): Set<string> {
  const found = new Set([step]);
  // A Set's iterator also visits what is added on the way.
  for (const known of found) {
    for (const [name, awaited] of schedule) if (awaited.includes(known)) found.add(name);
  }
  return found;
}
