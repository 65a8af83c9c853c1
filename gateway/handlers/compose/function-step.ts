import { createStepCache, type StepCache } from '../../cache/step-cache.ts';
import { readBody } from '../../core/body.ts';
import { type Call, effectsOfReading } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { Deadline } from '../../core/deadline.ts';
import { GatewayError, messageOf } from '../../core/errors.ts';
import { stringifyJson } from '../../core/exact-number.ts';
import { type Data, writtenJsonReply } from '../../core/json.ts';
import { parseJson } from '../../core/parse-json.ts';
import { requireValues } from '../../core/required-values.ts';
import { scopeOf } from '../../core/template.ts';
import { bindFunction, writeResult } from '../../functions/bind.ts';
import { isSafeMethod } from '../../http/headers.ts';
import type { HandlerServices } from '../services.ts';
import type { FunctionStepConfig } from './function-step-settings.ts';
import type { ScheduledStep } from './schedule.ts';
import type { Step } from './step.ts';
import { mayWrite, stepPlaceholders } from './step-settings.ts';
import { neededSteps, stepTests } from './step-tests.ts';

/**
 * The step cache expects an HTTP request, so a function step poses as this GET. Its `identity` makes the key.
 */
const AS_A_REQUEST = { method: 'GET', path: '', headers: {}, body: undefined };

/**
 * Compiles a step that runs a function. The result is copied through JSON, so the function cannot change it
 * later.
 */
export function compileFunctionStep(
  route: RouteConfig,
  { name, config, waitsFor }: ScheduledStep<FunctionStepConfig>,
  services: HandlerServices,
): Step {
  const { limits } = services;
  const work = services.workFor(route);
  const { isWanted, checkRequired } = stepTests(route, name, config, services);
  const place = { route, stepCache: config.cache };
  const evaluate = bindFunction(config.run, place, services, (returned) => writeResult(returned, limits));
  const cache = config.cache && createStepCache(services, route, name, config.cache, { variant: () => '' });
  const requiredValues = stepPlaceholders(config).filter((placeholder) => placeholder.required);
  const unusable = (fault: string) =>
    new GatewayError('upstream_failed', `The value of the step "${name}" ${fault}.`);

  const compute = async (call: Call, steps: Record<string, Data>, deadline: Deadline): Promise<Buffer> => {
    // What a read-only step sends to an upstream must not make the request count as a write.
    const effects = mayWrite(config) ? call.effects : effectsOfReading(call);
    const start = () => {
      // A function that fails may already have changed something, so it always counts as a possible write.
      if (!isSafeMethod(call.method)) effects.possible++;
      if (effects.meter) effects.meter.hasRunFunction = true;
      return evaluate({ ...call, effects }, { steps, deadline });
    };
    return work.run(call, start, deadline);
  };

  const fromCache = async (cache: StepCache, call: Call, steps: Record<string, Data>, deadline: Deadline) => {
    // The key holds everything that the function can read. The cache adds the user, and the headers in
    // `vary`.
    const { params, query, body } = scopeOf(call);
    const identity = [stringifyJson({ params, query, body, steps })];
    const send = async (_: unknown, within: Deadline, builtFrom: Set<string> | undefined) => {
      const forCache = { ...call, forReply: { ...call.forReply, builtFrom } };
      return writtenJsonReply(await compute(forCache, steps, within), 200, {});
    };
    const { reply } = await cache({ call, request: AS_A_REQUEST, identity, deadline, send });
    return readBody(reply.body, {
      maxBytes: limits.result,
      deadline,
      tooLarge: () => unusable('is too large'),
    });
  };

  const parse = (bytes: Buffer): Data => {
    try {
      return parseJson(bytes, limits.jsonDepth);
    } catch (error) {
      throw unusable(messageOf(error));
    }
  };

  return {
    name,
    config,
    waitsFor,
    requiredValues,
    isWanted,
    async run(call, scope, deadline) {
      requireValues(requiredValues, scope);
      const steps = neededSteps(config, scope);
      const bytes = await (cache ? fromCache(cache, call, steps, deadline) : compute(call, steps, deadline));
      const value = await work.run(call, () => call.held.parse(bytes.length, () => parse(bytes)), deadline);
      if (checkRequired) await work.run(call, () => checkRequired(call, scope, value, deadline), deadline);
      return { value, source: route.shape ? undefined : bytes, headers: {} };
    },
    describe: () => ({ step: name, function: config.run }),
  };
}
