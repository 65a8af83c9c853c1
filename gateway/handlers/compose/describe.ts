import type { Call, PlannedCall, PlannedRun } from '../../core/call.ts';
import { isFromRequest, namedValues, nameOf, scopeOf } from '../../core/template.ts';
import { describeLogic } from '../../functions/settings.ts';
import { isSafeMethod } from '../../http/headers.ts';
import { statusNames } from '../../http/status.ts';
import { explainRequestTemplate } from '../forwarding/request-template.ts';
import type { Step } from './step.ts';
import { callsUpstream, mayWrite, type StepConfig, stepPlaceholders } from './step-settings.ts';

/**
 * Describes the calls that the steps would make. A value from an earlier step is shown as its placeholder.
 */
export function describeSteps(steps: Step[], call: Call): (PlannedCall | PlannedRun)[] {
  return steps.map((step) => {
    const unknown = stepPlaceholders(step.config).filter((placeholder) => !isFromRequest(placeholder));
    const planned = step.describe(call, { ...scopeOf(call), ...namedValues(unknown) });
    const ofTarget = callsUpstream(step.config) ? explainRequestTemplate(step.config) : [];
    return { ...planned, rules: [...ofTarget, ...rulesOf(step)] };
  });
}

function rulesOf({ config, waitsFor }: Step): string[] {
  const { needs, when, require: test, forbidden, notFound } = config;
  const { method = 'GET', form, parse, failWhen, relay }: Partial<StepConfig> = config;
  const checks = waitsFor.filter((name) => !needs.includes(name));
  const required = stepPlaceholders(config).filter((placeholder) => placeholder.required);
  return [
    needs.length > 0 && `needs ${needs.join(', ')}`,
    checks.length > 0 && `may write, so waits for the checks of ${checks.join(', ')}`,
    when && `only when ${describeLogic(when)}`,
    required.length > 0 && `requires a value for ${[...new Set(required.map(nameOf))].join(', ')}`,
    !isSafeMethod(method) && !mayWrite(config) && 'read-only',
    form && `sends the form fields ${Object.keys(form).join(', ')}`,
    parse === 'text' && 'reads the reply as text',
    failWhen && `fails when ${describeLogic(failWhen)}`,
    test && `requires ${describeLogic(test)}`,
    forbidden && `forbidden: ${forbidden}`,
    relay?.length && `relays ${statusNames(relay).join(', ')}`,
    notFound && `not found: ${notFound}`,
  ].filter((rule) => typeof rule === 'string');
}
