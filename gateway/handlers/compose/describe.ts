import type { Call, PlannedCall } from '../../core/call.ts';
import { isFromRequest, namedValues, nameOf, scopeOf } from '../../core/template.ts';
import { onOneLine } from '../../expression/settings.ts';
import { isSafeMethod } from '../../http/headers.ts';
import { statusNames } from '../../http/status.ts';
import { targetRules } from '../forwarding/target.ts';
import type { Step } from './step.ts';
import { mayWrite, stepPlaceholders } from './step-settings.ts';

/** The calls that the steps would make. A value that only an earlier step can give is shown by its name. */
export function describeSteps(steps: Step[], call: Call): PlannedCall[] {
  return steps.map((step) => {
    const unknown = stepPlaceholders(step.config).filter((placeholder) => !isFromRequest(placeholder));
    const planned = step.describe(call, { ...scopeOf(call), ...namedValues(unknown) });
    return { ...planned, rules: [...targetRules(step.config), ...rulesOf(step)] };
  });
}

function rulesOf({ config, waitsFor }: Step): string[] {
  const { needs, when, method, form, parse, failWhen, require: test, forbidden, relay, notFound } = config;
  const checks = waitsFor.filter((name) => !needs.includes(name));
  const required = stepPlaceholders(config).filter((placeholder) => placeholder.required);
  return [
    needs.length > 0 && `needs ${needs.join(', ')}`,
    checks.length > 0 && `may write, so waits for the checks of ${checks.join(', ')}`,
    when && `only when ${onOneLine(when)}`,
    required.length > 0 && `requires a value for ${[...new Set(required.map(nameOf))].join(', ')}`,
    !isSafeMethod(method) && !mayWrite(config) && 'read-only',
    form && `sends the form fields ${Object.keys(form).join(', ')}`,
    parse === 'text' && 'reads the reply as text',
    failWhen && `fails when ${onOneLine(failWhen)}`,
    test && `requires ${onOneLine(test)}`,
    forbidden && `forbidden: ${forbidden}`,
    relay?.length && `relays ${statusNames(relay).join(', ')}`,
    notFound && `not found: ${notFound}`,
  ].filter((rule) => typeof rule === 'string');
}
