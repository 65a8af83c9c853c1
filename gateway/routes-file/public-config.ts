// Users' programs read `shape`, `require` and their like as JSONata, and every step as a call to an upstream.
// So what they are shown has each function under a key of its own. What has no function is shown as it is.
import type { Config, HandlerConfig, RouteConfig } from '../core/config.ts';
import { remembered } from '../core/remembered.ts';
import type { Logic } from '../functions/settings.ts';
import type { FunctionStepConfig } from '../handlers/compose/function-step-settings.ts';
import { callsUpstream, type StepConfig } from '../handlers/compose/step-settings.ts';
import type { Config as PublicConfig } from '../public/config/config.ts';
import type { HandlerConfig as PublicHandler } from '../public/config/handlers.ts';
import type { RouteConfig as PublicRoute } from '../public/config/route.ts';

const shownConfigs = new WeakMap<Config, PublicConfig>();
const shownRoutes = new WeakMap<RouteConfig, PublicRoute>();

export function publicConfig(config: Config): PublicConfig {
  return remembered(shownConfigs, config, () => {
    const routes = Object.entries(config.routes).map(([name, route]) => [name, publicRoute(route)]);
    return { ...config, routes: Object.fromEntries(routes) };
  });
}

export function publicRoute(route: RouteConfig): PublicRoute {
  return remembered(shownRoutes, route, () => ({
    ...withFunctionsApart(route, ['require', 'shape']),
    handler: publicHandler(route.handler),
  }));
}

function publicHandler(handler: HandlerConfig): PublicHandler {
  if (handler.kind !== 'compose') return handler;
  const calls: [string, StepConfig][] = [];
  const functions: [string, FunctionStepConfig][] = [];
  for (const [name, step] of Object.entries(handler.steps)) {
    if (callsUpstream(step)) calls.push([name, step]);
    else functions.push([name, step]);
  }
  const steps = Object.fromEntries(
    calls.map(([name, step]) => [name, withFunctionsApart(step, ['when', 'require', 'failWhen'])]),
  );
  const functionSteps = Object.fromEntries(
    functions.map(([name, step]) => [name, withFunctionsApart(step, ['when', 'require'])]),
  );
  return { ...handler, steps, ...(functions.length > 0 && { functionSteps }) };
}

type FunctionsApart<Holder, Key extends string> = Omit<Holder, Key> & {
  [Each in Key | `${Key}Function`]?: string;
};

/** `shape: { run: 'render' }` becomes `shapeFunction: 'render'`. The other keys keep their order. */
function withFunctionsApart<Key extends string, Holder extends { [Each in Key]?: Logic | undefined }>(
  holder: Holder,
  keys: Key[],
): FunctionsApart<Holder, Key> {
  const shown: Record<string, unknown> = { ...holder };
  for (const key of keys) {
    const logic: Logic | undefined = holder[key];
    if (typeof logic !== 'object') continue;
    delete shown[key];
    shown[`${key}Function`] = logic.run;
  }
  // The compiler does not follow keys that are computed.
  return shown as FunctionsApart<Holder, Key>;
}
