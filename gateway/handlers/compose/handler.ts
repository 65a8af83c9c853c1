import type { ComposeConfig, RouteConfig } from '../../config/types.ts';
import type { Handler, HeaderMap } from '../../core/call.ts';
import { jsonReply } from '../../core/json.ts';
import { parseCacheControl } from '../../http/cache-control.ts';
import { header, listOf } from '../../http/headers.ts';
import { dependenceOn } from '../forwarding/dependence.ts';
import { compileExpression } from '../forwarding/expression.ts';
import type { HandlerServices } from '../services.ts';
import { describeSteps } from './describe.ts';
import { type Composition, runSteps } from './run.ts';
import { compileStep } from './step.ts';

export function createComposeHandler(
  route: RouteConfig,
  config: ComposeConfig,
  services: HandlerServices,
): Handler {
  const steps = new Map(
    Object.entries(config.steps).map(([name, step]) => [name, compileStep(route, name, step, services)]),
  );
  const forwarders = [...steps.values()].map((step) => step.forwarder);
  const shape = route.shape && compileExpression(route.shape, "The route's shape", services.limits);
  return {
    async handle(call) {
      const composition = await runSteps(steps, call, services.log);
      const { params, query, user, json } = call;
      const input = { steps: composition.steps, params, query, user: user?.claims, body: json };
      const reply = jsonReply(shape ? await shape(input) : composition.steps, 200, headersOf(composition));
      return composition.failed.length > 0 ? { ...reply, maxTtl: 0 } : reply;
    },
    ...dependenceOn(forwarders),
    describe: (call) => describeSteps([...steps.values()], call),
  };
}

/** The whole is as private, and varies as much, as any of its parts. */
function headersOf({ failed, headers: parts }: Composition): HeaderMap {
  const headers: HeaderMap = {};
  const varies = new Set(parts.flatMap((part) => listOf(header(part, 'vary'))));
  for (const fixedByTheStep of ['accept', 'accept-encoding']) varies.delete(fixedByTheStep);
  if (varies.size > 0) headers.vary = [...varies].sort().join(', ');
  const controls = parts.map((part) => parseCacheControl(header(part, 'cache-control')));
  const restriction = ['no-store', 'private'].find((name) => controls.some((control) => control.has(name)));
  if (restriction) headers['cache-control'] = restriction;
  if (failed.length > 0) {
    headers['x-postern-partial'] = failed.toSorted().join(', ');
    headers['cache-control'] = 'no-store';
  }
  return headers;
}
