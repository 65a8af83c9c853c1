import type { Call, MaybePromise } from '../core/call.ts';
import type { Limits } from '../core/config.ts';
import { ABANDONED } from '../core/deadline.ts';
import { GatewayError, isGatewayError } from '../core/errors.ts';
import { recorderOf } from '../core/recorder.ts';
import { findFunction } from './code.ts';
import { inputFactory } from './input.ts';
import { type Given, Invocation } from './invocation.ts';
import { describeThrown } from './log.ts';
import { outsideNextRequest } from './next-request.ts';
import { type FunctionServices, keyedHeadersAt, type Place } from './place.ts';
import { isResponse, writeValue } from './values.ts';

/** A function threw, or returned something unusable. The caller gets a plain 500, and the log gets the cause. */
export class FunctionFailure extends GatewayError {
  /** For the log: the function's name, and what it threw. */
  readonly report: string;

  constructor(name: string, thrown: string) {
    const report = `The function "${name}" failed: ${thrown}`;
    const cause = Object.assign(new Error(`The function "${name}" failed.`), { stack: report });
    super('internal_error', 'The gateway failed unexpectedly; see its log.', { cause });
    this.report = report;
  }
}

export type Evaluate<Result> = (call: Call, given?: Given) => MaybePromise<Result>;

const NOTHING_GIVEN: Given = {};

/**
 * Prepares the function `name` to run at one place in a route. `read` converts its return value, and an error from
 * `read` counts as the function's own. The result is a promise only if the function returns one, and that promise
 * rejects at the deadline.
 */
export function bindFunction<Result>(
  name: string,
  place: Place,
  services: FunctionServices,
  read: (returned: unknown, invocation: Invocation) => Result,
): Evaluate<Result> {
  const { code } = services;
  const run = code && findFunction(code, name);
  if (!run) throw new Error(`No function named "${name}" is exported.`);
  const inputFor = inputFactory(name, place, services);

  const failure = (invocation: Invocation, thrown: unknown): GatewayError => {
    const { reason } = invocation.deadline;
    invocation.end(reason ?? ABANDONED);
    if (reason) return reason;
    // Errors from `fail` and from upstream calls keep their status. A `client_closed` at this point is another
    // request's, and came through a promise that the functions share.
    if (isGatewayError(thrown) && thrown.code !== 'client_closed') return thrown;
    return new FunctionFailure(name, describeThrown(thrown, code));
  };

  const finish = (invocation: Invocation, returned: unknown): Result => {
    const result = read(returned, invocation);
    if (invocation.state === 'running') invocation.end();
    return result;
  };

  const finishLater = async (invocation: Invocation, pending: Promise<unknown>): Promise<Result> => {
    try {
      return finish(invocation, await invocation.deadline.race(pending));
    } catch (thrown) {
      pending.then(cancelIfResponse, () => {});
      throw failure(invocation, thrown);
    }
  };

  const start = (invocation: Invocation): MaybePromise<Result> => {
    try {
      const returned = run(inputFor(invocation));
      if (isThenable(returned)) return finishLater(invocation, Promise.resolve(returned));
      return finish(invocation, returned);
    } catch (thrown) {
      throw failure(invocation, thrown);
    }
  };

  const invoke = (call: Call, given: Given): MaybePromise<Result> => {
    const invocation = new Invocation(call, given, keyedHeadersAt(place, call.method));
    if (invocation.deadline.reason) throw invocation.deadline.reason;
    return invocation.isCached ? outsideNextRequest(() => start(invocation)) : start(invocation);
  };

  return (call, given = NOTHING_GIVEN) => {
    const recorder = recorderOf(call.deadline);
    return recorder
      ? recorder.watch({ kind: 'function', name }, () => invoke(call, given))
      : invoke(call, given);
  };
}

/** A function's result as the bytes of JSON. */
export function writeResult(returned: unknown, limits: Limits): Buffer {
  if (isResponse(returned)) {
    cancelIfResponse(returned);
    throw new TypeError("Only a route's own function may return a Response.");
  }
  const bytes = Buffer.from(writeValue(returned));
  if (bytes.length > limits.result)
    throw new GatewayError('upstream_failed', 'A function made too large a result.');
  return bytes;
}

/** Query builders often return a thenable that is not a `Promise`. */
function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';
}

/** Cancels the body of a `Response` that nobody will read, which frees its source. */
function cancelIfResponse(value: unknown): void {
  if (isResponse(value)) value.body?.cancel().catch(() => {});
}
