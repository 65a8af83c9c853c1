import type { Call, PlannedCall } from '../../core/call.ts';
import { isMapping, type Json } from '../../core/json.ts';
import { type Placeholder, scopeOf } from '../../core/template.ts';
import { own } from '../../routing/url.ts';
import type { Step } from './step.ts';
import type { StepConfig } from './step-settings.ts';

/** The calls that the steps would make. A value that only an earlier step can give is shown by its name. */
export function describeSteps(steps: Step[], call: Call): PlannedCall[] {
  return steps.map((step) => {
    const unknown: Record<string, Json> = {};
    for (const { scope, path } of placeholdersOf(step.config)) {
      if (scope === 'steps' || scope === 'item')
        plant(unknown, [scope, ...path], `(${[scope, ...path].join('.')})`);
    }
    return step.describe(call, { ...scopeOf(call), ...unknown });
  });
}

function placeholdersOf({ path = [], query = {}, headers }: StepConfig): Placeholder[] {
  return [path, ...Object.values(query), ...Object.values(headers)]
    .flat()
    .filter((part) => typeof part === 'object');
}

function plant(tree: Record<string, Json>, [key = '', ...rest]: string[], value: string): void {
  const existing = own(tree, key);
  const branch = isMapping(existing) ? existing : {};
  if (rest.length > 0) plant(branch, rest, value);
  tree[key] = rest.length > 0 ? branch : value;
}
