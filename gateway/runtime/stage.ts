import type { Invalidate } from '../cache/invalidation.ts';
import type { Traits } from '../config/feature.ts';
import type { Guard, Handler, Responder } from '../core/call.ts';
import type { RouteConfig, RouteRules } from '../core/config.ts';
import { type RecordedStage, recorderOf } from '../core/recorder.ts';
import { andThen, chainGuards } from '../core/sequence.ts';
import type { RateLimits } from '../guards/rate-limit/guard.ts';
import type { Services } from './services.ts';

/** What the stages of one route are made from. */
export interface StageContext {
  route: RouteRules;
  traits: Traits;
  variance: Handler['variance'];
  rateLimits: RateLimits;
  /** Drops cached replies after a write. It is undefined on a route that takes no writes. */
  invalidate: Invalidate | undefined;
  services: Services;
}

/**
 * One entry in the pipeline. For a route that does not use the stage, `guard` and `wrap` return false or
 * undefined.
 */
export interface Stage extends RecordedStage {
  /** Makes a check that may refuse or answer the call. Guards also run for routes that the app answers. */
  guard?(context: StageContext): Guard | false | undefined;
  /** Set on a guard that verifies the caller or the input. Its refusals count against the limits by address. */
  identifies?: true;
  /** Makes a wrapper around `next`, the rest of the pipeline. It sees the reply or the error on its way out. */
  wrap?(next: Responder, context: StageContext): Responder | false | undefined;
  /** Returns the stage's lines for `postern explain` and the console. */
  explain?(route: RouteConfig): string | string[] | false | undefined;
}

export interface CompiledStages {
  /** The guards alone, for a route that the app answers itself. */
  admit: Guard;
  run: Responder;
}

/** Puts `stages` around `innermost`, with the first on the outside. */
export function compileStages(stages: Stage[], context: StageContext, innermost: Responder): CompiledStages {
  const guards: Guard[] = [];
  let run = recorded(undefined, innermost);
  for (const stage of stages.toReversed()) {
    const wrapped = stage.wrap?.(run, context);
    // A wrapper without `explain` is internal, so it is left out of a recorded timeline.
    if (wrapped) run = stage.explain ? recorded(stage, wrapped) : wrapped;
    const guard = guardOf(stage, context);
    if (guard) {
      guards.unshift(guard);
      run = guarded(stage, guard, run);
    }
  }
  return { admit: chainGuards(guards), run };
}

function guardOf(stage: Stage, context: StageContext): Guard | undefined {
  const guard = stage.guard?.(context);
  if (!guard) return undefined;
  return stage.identifies ? context.rateLimits.countingRefusals(guard) : guard;
}

/** Tells the call's recorder, if it has one, that the call has reached `stage`. No stage means the handler. */
function recorded(stage: Stage | undefined, next: Responder): Responder {
  return (call) => {
    recorderOf(call.deadline)?.reach(stage);
    return next(call);
  };
}

function guarded(stage: Stage, guard: Guard, next: Responder): Responder {
  return (call) => {
    recorderOf(call.deadline)?.reach(stage);
    const answer = guard(call);
    if (answer === undefined) return next(call);
    return andThen(answer, (reply) => reply ?? next(call));
  };
}
