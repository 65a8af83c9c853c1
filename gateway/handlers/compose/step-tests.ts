import type { Call, MaybePromise } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { Deadline } from '../../core/deadline.ts';
import { GatewayError } from '../../core/errors.ts';
import { type Data, isMapping } from '../../core/json.ts';
import { andThen } from '../../core/sequence.ts';
import type { Scope } from '../../core/template.ts';
import { compileTest } from '../../functions/logic.ts';
import type { HandlerServices } from '../services.ts';
import type { StepRules } from './step-settings.ts';

/** The values of the steps that a step needs. It must not see others, which may or may not have finished. */
export function neededSteps({ needs }: StepRules, scope: Scope): Record<string, Data> {
  const steps = isMapping(scope.steps) ? scope.steps : {};
  return Object.fromEntries(needs.map((need) => [need, steps[need] ?? null]));
}

/** Compiles a step's `when` and `require`. */
export function stepTests(route: RouteConfig, name: string, config: StepRules, services: HandlerServices) {
  const work = services.workFor(route);
  const what = (key: string) => `The "${key}" of step "${name}"`;
  const when =
    config.when &&
    compileTest(config.when, { route, what: what('when'), input: 'requestWithSteps' }, services);
  const required =
    config.require && compileTest(config.require, { route, what: what('require'), input: 'reply' }, services);

  const nothingFound = () =>
    new GatewayError('not_found', config.notFound ?? `Nothing was found for "${name}".`);
  const expectPass = (passed: boolean): void => {
    if (!passed) throw config.forbidden ? new GatewayError('forbidden', config.forbidden) : nothingFound();
  };

  return {
    nothingFound,
    isWanted: (call: Call, scope: Scope, deadline: Deadline): MaybePromise<boolean> =>
      when
        ? work.runLight(call, () => when(call, { steps: neededSteps(config, scope), deadline }), deadline)
        : true,
    /** Runs the step's `require`, and throws if it fails. Absent on a step with no `require`. */
    checkRequired: required
      ? (call: Call, scope: Scope, reply: Data, deadline: Deadline): MaybePromise<void> =>
          andThen(required(call, { reply, steps: neededSteps(config, scope), deadline }), expectPass)
      : undefined,
  };
}
