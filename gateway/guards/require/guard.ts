import type { Guard } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';
import { requireValues } from '../../core/required-values.ts';
import { andThen } from '../../core/sequence.ts';
import { scopeOf } from '../../core/template.ts';
import type { WorkServices } from '../../core/work-services.ts';
import { compileValue, type LogicPlace } from '../../functions/logic.ts';
import type { FunctionServices } from '../../functions/place.ts';
import type { Logic } from '../../functions/settings.ts';
import { valuesRequiredFor } from './settings.ts';

const REFUSAL = "The request does not meet this route's requirements.";

/** Refuses with 403 unless the route's `require` gives exactly `true`. JSONata that fails to run refuses too. */
export function requireGuard(
  route: RouteRules,
  logic: Logic,
  services: FunctionServices & WorkServices,
): Guard {
  const place: LogicPlace = {
    route,
    isGuard: true,
    what: 'The route\'s "require"',
    input: 'request',
    onFault: () => new GatewayError('forbidden', REFUSAL),
  };
  const test = compileValue(logic, place, services);
  const work = services.workFor(route);
  const expectTrue = (result: unknown) => {
    if (result !== true) throw new GatewayError('forbidden', REFUSAL);
    return undefined;
  };
  return (call) =>
    andThen(
      work.runLight(call, () => test(call)),
      expectTrue,
    );
}

/** Refuses a request that has no value for one of the route's `:?` placeholders. */
export function requiredValuesGuard(route: RouteRules): Guard {
  return (call) => {
    requireValues(valuesRequiredFor(route, call.method), scopeOf(call));
    return undefined;
  };
}
