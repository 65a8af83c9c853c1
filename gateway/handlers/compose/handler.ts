import type { Call, HeaderMap, MaybePromise, Reply } from '../../core/call.ts';
import { writtenJsonReply } from '../../core/json.ts';
import { andThen } from '../../core/sequence.ts';
import { jsonWriter } from '../../expression/route-expression.ts';
import { compileJson, type LogicPlace } from '../../functions/logic.ts';
import { parseCacheControl } from '../../http/cache-control.ts';
import { commaList } from '../../http/headers.ts';
import { varianceFrom } from '../forwarding/variance.ts';
import type { HandlerFactory } from '../services.ts';
import { describeSteps } from './describe.ts';
import { compileFunctionStep } from './function-step.ts';
import { type Composition, runSteps } from './run.ts';
import { scheduleOf } from './schedule.ts';
import { stepsInFileOrder } from './settings.ts';
import { compileStep, RelayedReply, type Step } from './step.ts';
import { callsUpstream } from './step-settings.ts';
import { writeUnshaped } from './unshaped.ts';

export const createComposeHandler: HandlerFactory<'compose'> = (route, config, services) => {
  const steps = scheduleOf(stepsInFileOrder(config)).map(({ config, ...scheduled }) =>
    callsUpstream(config)
      ? compileStep(route, { ...scheduled, config }, services)
      : compileFunctionStep(route, { ...scheduled, config }, services),
  );
  const forwarders = steps.flatMap((step) => step.forwarder ?? []);
  const ownedSteps = stepsOwnedByShape(steps);
  const shapePlace: LogicPlace = { route, what: "The route's shape", input: 'requestWithSteps', ownedSteps };
  const shape = route.shape && compileJson(route.shape, shapePlace, services);
  const writeJson = jsonWriter('The composition', services.limits);
  const work = services.workFor(route);

  const answer = (call: Call, composition: Composition): MaybePromise<Reply> => {
    const { steps: values, failed } = composition;
    const written = shape ? shape(call, { steps: values }) : writeUnshaped(composition, writeJson);
    return andThen(written, (body) => {
      services.holdResult(call, body);
      const reply = writtenJsonReply(body, 200, headersOf(composition));
      return failed.length > 0 ? { ...reply, maxTtl: 0 } : reply;
    });
  };

  const compose = async (call: Call): Promise<Reply> => {
    const held = services.holdMemory();
    try {
      const composition = await runSteps(steps, { ...call, held }, services.log);
      return await work.run(call, () => answer(call, composition));
    } catch (error) {
      if (error instanceof RelayedReply) return error.reply;
      throw error;
    } finally {
      held.release();
    }
  };

  return {
    handle: (call) => work.start(call.deadline, () => compose(call)),
    variance: varianceFrom(route, forwarders),
    describe: (call) => describeSteps(steps, call),
  };
};

/**
 * The steps whose values the shape may take without a copy: they belong to this request, and nothing reads
 * them later.
 */
function stepsOwnedByShape(steps: Step[]): string[] {
  // A cached step may be refreshed after the reply has left, and its function then reads the steps that it needs.
  const readLater = steps.flatMap(({ config }) => (config.cache ? config.needs : []));
  const isOwn = ({ config }: Step) => !callsUpstream(config) || !(config.cache || config.forEach);
  return steps.filter((step) => isOwn(step) && !readLater.includes(step.name)).map(({ name }) => name);
}

/**
 * The composition's headers. It is private if any step's reply is, and varies on every header that one of
 * them does.
 */
function headersOf({ failed, controls, varies }: Composition): HeaderMap {
  const headers: HeaderMap = {};
  if (varies.size > 0) {
    const names = new Set([...varies].flatMap(commaList));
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
