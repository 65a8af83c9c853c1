import type { Call, Guard } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';
import { requireValues } from '../../core/required-values.ts';
import { scopeOf } from '../../core/template.ts';
import type { WorkServices } from '../../core/work-services.ts';
import { compile } from '../../expression/compile.ts';
import { ExpressionError } from '../../expression/errors.ts';
import { runLimitsOf } from '../../expression/settings.ts';
import { valuesRequiredFor } from './settings.ts';

const REFUSAL = "The request does not meet this route's requirements.";

/** Refuses with 403 unless the route's `require` gives exactly `true`. A test that fails to run refuses too. */
export function requireGuard(route: RouteRules, source: string, services: WorkServices): Guard {
  const test = compile(source);
  const bounds = runLimitsOf(services.limits);
  const work = services.workFor(route);
  const check = (call: Call): undefined => {
    const request = scopeOf(call);
    try {
      if (test(request, bounds, request) === true) return undefined;
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      throw new GatewayError('forbidden', REFUSAL, { cause: `"require" failed with JSONata ${error.code}` });
    }
    throw new GatewayError('forbidden', REFUSAL);
  };
  return (call) => work.runLight(call, () => check(call));
}

/** Refuses a request that has no value for one of the route's `:?` placeholders. */
export function requiredValuesGuard(route: RouteRules): Guard {
  return (call) => {
    requireValues(valuesRequiredFor(route, call.method), scopeOf(call));
    return undefined;
  };
}
