import type { Logger } from 'pino';
import type { MaybePromise } from '../../core/call.ts';
import type { Deadline } from '../../core/deadline.ts';
import { GatewayError, isGatewayError, noteSource } from '../../core/errors.ts';
import type { Data } from '../../core/json.ts';
import { recorderOf } from '../../core/recorder.ts';
import { requireOfItems, requireValues } from '../../core/required-values.ts';
import { resolve, type Scope, scopeOf } from '../../core/template.ts';
import { FunctionFailure } from '../../functions/bind.ts';
import { header } from '../../http/headers.ts';
import type { ComposedCall } from './composed-call.ts';
import type { Step, StepResult } from './step.ts';
import { callsUpstream, mayWrite } from './step-settings.ts';

// The share of the remaining time that an optional step gets, so that the reply can still be sent without it.
const OPTIONAL_SHARE = 0.9;

export interface Composition {
  /** Each step's value. It may be null for a step that has an entry in `sources`. */
  steps: Record<string, Data>;
  /** The JSON bytes of the steps whose replies can be copied into the response unchanged. */
  sources: Map<string, Buffer>;
  /** The optional steps that failed. */
  failed: string[];
  /**
   * The steps' `Cache-Control` values. `varies` has the `Vary` values of steps that forward the caller's
   * headers.
   */
  controls: Set<string>;
  varies: Set<string>;
}

/**
 * Runs each step as soon as the steps that it waits for are done. The first required step to fail aborts the
 * rest.
 */
export function runSteps(steps: Step[], call: ComposedCall, log: Logger): Promise<Composition> {
  const values: Record<string, Data> = {};
  for (const { name } of steps) values[name] = null;
  const composition: Composition = {
    steps: values,
    sources: new Map(),
    failed: [],
    controls: new Set(),
    varies: new Set(),
  };
  const scope = scopeOf(call);
  scope.steps = values;
  call.effects.readOnly = true;

  const isNeeded = ({ name }: Step) => steps.some((other) => other.config.needs.includes(name));

  const collect = (step: Step, { value, source, headers }: StepResult): Data => {
    if (source) composition.sources.set(step.name, source);
    const control = header(headers, 'cache-control');
    const vary = step.forwarder?.revealsCaller ? header(headers, 'vary') : undefined;
    if (control) composition.controls.add(control);
    if (vary) composition.varies.add(vary);
    // If the bytes are sent unchanged and no step reads the value, drop it now, while it is cheap to
    // garbage-collect.
    return source && !isNeeded(step) ? null : value;
  };

  const runRequired = async (step: Step, deadline: Deadline): Promise<Data> => {
    const forEach = callsUpstream(step.config) ? step.config.forEach : undefined;
    if (step.config.when && !(await step.isWanted(call, scope, deadline))) return null;
    if (mayWrite(step.config)) call.effects.readOnly = false;
    if (!forEach) return collect(step, await runOnce(step, call, scope, deadline));
    if (forEach.list.required) requireValues([forEach.list], scope);
    const items = itemsOf(step.name, resolve(forEach.list, scope), forEach.maxItems);
    // Check all items before the first call. Otherwise a write could be made for some items and refused for
    // the rest.
    requireOfItems(step.requiredValues, forEach.list, items);
    const runFor = async (item: Data) => {
      deadline.throwIfAborted();
      return collect(step, await runOnce(step, call, { ...scope, item }, deadline));
    };
    const { default: pMap } = await import('p-map');
    const results = await pMap(items, runFor, { concurrency: forEach.concurrency });
    await step.checkResults?.(call, results, deadline);
    return results;
  };

  const runOptional = async (step: Step, deadline: Deadline): Promise<Data> => {
    try {
      return await deadline.within(deadline.remaining() * OPTIONAL_SHARE, (shorter) =>
        runRequired(step, shorter),
      );
    } catch (error) {
      if (!isGatewayError(error) || deadline.reason) throw error;
      const line = { requestId: call.id, step: step.name, code: error.code, detail: error.message };
      if (error instanceof FunctionFailure)
        log.error({ ...line, cause: error.report }, 'optional step failed');
      else if (error.code === 'internal_error') throw error;
      else log.info(line, 'optional step failed');
      composition.failed.push(step.name);
      return null;
    }
  };

  const runAll = (deadline: Deadline) =>
    new Promise<Composition>((resolve, reject) => {
      const waiting = new Set(steps);
      const done = new Set<string>();
      const finish = (step: Step, value: Data) => {
        values[step.name] = value;
        done.add(step.name);
        if (done.size === steps.length) resolve(composition);
        else if (!deadline.reason) startReadySteps();
      };
      const fail = (step: Step, error: unknown) => {
        waiting.clear();
        noteSource(error, { step: step.name });
        reject(error);
      };
      const startReadySteps = () => {
        for (const step of waiting) {
          if (!step.waitsFor.every((name) => done.has(name))) continue;
          waiting.delete(step);
          const run = step.config.optional ? runOptional : runRequired;
          run(step, deadline).then(
            (value) => finish(step, value),
            (error) => fail(step, error),
          );
        }
      };
      deadline.throwIfAborted();
      startReadySteps();
    });
  return call.deadline.within(Infinity, runAll);
}

function runOnce(step: Step, call: ComposedCall, scope: Scope, deadline: Deadline): MaybePromise<StepResult> {
  const recorder = recorderOf(deadline);
  if (!recorder) return step.run(call, scope, deadline);
  const run = () => step.run(call, scope, deadline);
  return recorder.watch({ kind: 'step', name: step.name }, run, ({ value }) => value);
}

function itemsOf(step: string, list: Data | undefined, maxItems: number): Data[] {
  if (list === undefined) return [];
  const items = Array.isArray(list) ? list : [list];
  if (items.length <= maxItems) return items;
  const detail = `The step "${step}" has ${items.length} items to fetch, and its maxItems is ${maxItems}.`;
  throw new GatewayError('upstream_failed', detail);
}
