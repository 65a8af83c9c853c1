import type { Call, HeaderMap, Reply } from '../../core/call.ts';
import { writtenJsonReply } from '../../core/json.ts';
import { scopeOf } from '../../core/template.ts';
import { parseCacheControl } from '../../http/cache-control.ts';
import { listOf } from '../../http/headers.ts';
import { dependenceOn } from '../forwarding/dependence.ts';
import { jsonWriter, routeShape } from '../forwarding/expression.ts';
import type { HandlerFactory } from '../services.ts';
import { describeSteps } from './describe.ts';
import { type Composition, runSteps } from './run.ts';
import { scheduleOf } from './schedule.ts';
import { stepsInFileOrder } from './settings.ts';
import { compileStep, Relay } from './step.ts';
import { writeUnshaped } from './unshaped.ts';

export const createComposeHandler: HandlerFactory<'compose'> = (route, config, services) => {
  const steps = scheduleOf(stepsInFileOrder(config)).map((step) => compileStep(route, step, services));
  const forwarders = steps.map((step) => step.forwarder);
  const shape = route.shape && routeShape(route.shape, services.limits);
  const writeJson = jsonWriter('The composition', services.limits);
  const work = services.workFor(route);

  const answer = (call: Call, composition: Composition): Reply => {
    const request = scopeOf(call);
    const input = { steps: composition.steps, ...request };
    const body = shape ? shape(input, request) : writeUnshaped(composition, writeJson);
    const reply = writtenJsonReply(body, 200, headersOf(composition));
    return composition.failed.length > 0 ? { ...reply, maxTtl: 0 } : reply;
  };

  const compose = async (call: Call): Promise<Reply> => {
    const held = services.holdMemory();
    try {
      const composition = await runSteps(steps, { ...call, held }, services.log);
      return await work.run(call, () => answer(call, composition));
    } catch (error) {
      if (error instanceof Relay) return error.reply;
      throw error;
    } finally {
      held.release();
    }
  };

  return {
    handle: (call) => work.start(call.deadline, () => compose(call)),
    dependence: dependenceOn(route, forwarders),
    describe: (call) => describeSteps(steps, call),
  };
};

/** The whole is as private, and varies as much, as any of its parts. */
function headersOf({ failed, controls, varies }: Composition): HeaderMap {
  const headers: HeaderMap = {};
  if (varies.size > 0) {
    const names = new Set([...varies].flatMap(listOf));
    for (const fixedByTheStep of ['accept', 'accept-encoding']) names.delete(fixedByTheStep);
    if (names.size > 0) headers.vary = [...names].sort().join(', ');
  }
  for (const control of controls) {
    const directives = parseCacheControl(control);
    if (directives.has('no-store')) headers['cache-control'] = 'no-store';
    else if (directives.has('private')) headers['cache-control'] ??= 'private';
  }
  if (failed.length > 0) {
    headers['x-postern-partial'] = failed.toSorted().join(', ');
    headers['cache-control'] = 'no-store';
  }
  return headers;
}
