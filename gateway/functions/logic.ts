import type { Call } from '../core/call.ts';
import type { GatewayError } from '../core/errors.ts';
import { parseJson } from '../core/parse-json.ts';
import { recorderOf } from '../core/recorder.ts';
import { type Scope, scopeOf } from '../core/template.ts';
import type { InputKind } from '../expression/check-references.ts';
import { compile, compileCondition, compileToJson, type Expression } from '../expression/compile.ts';
import type { ExpressionError } from '../expression/errors.ts';
import { withinLimits } from '../expression/route-expression.ts';
import type { Value } from '../expression/values.ts';
import { bindFunction, type Evaluate, writeResult } from './bind.ts';
import type { Given } from './invocation.ts';
import type { FunctionServices, Place } from './place.ts';
import type { Logic } from './settings.ts';

// Compiles the keys that take either JSONata or `{ run }`, so that a guard or handler need not know which of
// the two was written. Only a function can return a promise.

export interface LogicPlace extends Place {
  /** Names the key in a JSONata error, as in `The route's shape`. */
  what: string;
  /** What JSONata has as its input. It is the kind that `resolveLogic` was given. */
  input: InputKind;
  /** The error for JSONata that fails, in place of a 502. Return undefined to keep the 502. */
  onFault?(error: ExpressionError): GatewayError | undefined;
}

/** Compiles a condition. JSONata follows its own rules for truth, and a function passes only with `true`. */
export function compileTest(logic: Logic, place: LogicPlace, services: FunctionServices): Evaluate<boolean> {
  if (typeof logic === 'string') return bindExpression(logic, compileCondition, place, services);
  return bindFunction(logic.run, place, services, (returned) => returned === true);
}

/** Compiles logic whose result is written as JSON. An undefined result becomes `null`. */
export function compileJson(logic: Logic, place: LogicPlace, services: FunctionServices): Evaluate<Buffer> {
  if (typeof logic === 'string') return bindExpression(logic, compileToJson, place, services);
  return bindFunction(logic.run, place, services, (returned) => writeResult(returned, services.limits));
}

/** Compiles logic whose result is used as a value. A function's result is copied, so it cannot change later. */
export function compileValue(logic: Logic, place: LogicPlace, services: FunctionServices): Evaluate<Value> {
  if (typeof logic === 'string') return bindExpression(logic, compile, place, services);
  const { limits } = services;
  return bindFunction(logic.run, place, services, (returned) => {
    if (returned === undefined || typeof returned === 'boolean') return returned;
    return parseJson(writeResult(returned, limits), limits.jsonDepth);
  });
}

function bindExpression<Result>(
  source: string,
  compileAs: (source: string) => Expression<Result>,
  { route, what, input, onFault }: LogicPlace,
  { limits, expressionLines }: FunctionServices,
): Evaluate<Result> {
  const placeOf = (position?: number) => expressionLines.placeOf(route.name, source, position);
  const run = withinLimits(compileAs(source), what, limits, { onFault, placeOf });
  return (call: Call, given: Given = {}) => {
    const request = scopeOf(call);
    const value = inputOf(input, request, given);
    const recorder = recorderOf(call.deadline);
    if (!recorder) return run(value, request);
    const work = { kind: 'expression', name: what, source, input: [value, request] } as const;
    return recorder.watch(work, () => run(value, request));
  };
}

function inputOf(kind: InputKind, request: Scope, { reply, steps }: Given): Value {
  if (kind === 'reply') return reply;
  if (kind === 'request') return request;
  if (kind === 'requestWithSteps') return { steps, ...request };
  return { body: reply, params: request.params, query: request.query, user: request.user };
}
