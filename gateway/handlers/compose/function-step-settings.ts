import { type CacheConfig, resolveCache } from '../../cache/settings.ts';
import type { Offered } from '../../config/placeholders.ts';
import type { ConfigLocation } from '../../config/report.ts';
import { resolveFunctionName } from '../../functions/settings.ts';
import { resolveStepRules, type StepEntry, type StepRules } from './step-settings.ts';

export interface FunctionStepConfig extends StepRules {
  run: string;
  cache?: CacheConfig;
}

const KEYS = ['run', 'needs', 'when', 'optional', 'require', 'forbidden', 'notFound', 'cache', 'readOnly'];

export function resolveFunctionStep(
  name: string,
  entry: StepEntry,
  location: ConfigLocation,
  offered: Offered,
): FunctionStepConfig {
  for (const key of location.writtenKeys) {
    if (KEYS.includes(key) || Reflect.get(entry, key) === undefined) continue;
    const hint = `A step that runs a function takes ${KEYS.slice(1).join(', ')}.`;
    location.at(key).error(`"run" and "${key}" cannot be used together`, hint, 'key');
  }
  const cache = resolveCache(entry.cache, location.at('cache'), offered);
  if (cache?.mode === 'upstream')
    location.at('cache').error("a function's value has no headers to follow", 'Give a duration, such as 1m.');
  return {
    run: resolveFunctionName(name, location.at('run')),
    ...resolveStepRules(entry, location, offered),
    cache,
  };
}
