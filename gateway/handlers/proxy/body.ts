import type { Call } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';
import type { ExpressionError } from '../../expression/errors.ts';
import { isLimitFault } from '../../expression/route-expression.ts';
import { compileJson, type LogicPlace } from '../../functions/logic.ts';
import type { Logic } from '../../functions/settings.ts';
import { isSafeMethod } from '../../http/headers.ts';
import type { HandlerServices } from '../services.ts';

/** Makes the function that gives the JSON which a proxy sends in place of its caller's. A GET sends none. */
export function bodyMaker(route: RouteConfig, logic: Logic, services: HandlerServices) {
  const place: LogicPlace = { route, what: "The proxy's body", input: 'request', onFault };
  const evaluate = compileJson(logic, place, services);
  const work = services.workFor(route);
  return async (call: Call): Promise<Buffer | undefined> => {
    if (isSafeMethod(call.method)) return undefined;
    const body = await work.run(call, () => evaluate(call));
    const refusal = call.buffers.take(body.length);
    if (refusal) throw refusal;
    return body;
  };
}

/** Answers 400, because the expression reads only the request. A 502 would invite a retry that must fail too. */
function onFault(error: ExpressionError): GatewayError | undefined {
  if (isLimitFault(error)) return undefined;
  return new GatewayError('invalid_request', "This route cannot make its upstream's body from the request.");
}
