import { header } from '../http/headers.ts';
import type { Attempt } from './attempt.ts';
import type { Target } from './target.ts';
import type { UpstreamRequest } from './types.ts';

/** Chooses the target for each dial. */
export class Balancer {
  readonly #targets: readonly Target[];
  #picks = 0;

  constructor(targets: readonly Target[]) {
    this.#targets = targets;
  }

  /** Whether some target, other than those in `except`, is healthy and did not fail its last call. */
  hasWorkingTarget(except: readonly Target[] = []): boolean {
    return this.#targets.some((target) => target.health.isWorking && !except.includes(target));
  }

  pick({ request, failedTargets }: Attempt, now: number): Target {
    const target = this.#choose(request, failedTargets, now);
    target.lastPick = ++this.#picks;
    return target;
  }

  #choose(request: UpstreamRequest, failed: readonly Target[], now: number): Target {
    const targets = this.#targets;
    if (targets.length === 1) return leastBusy(targets, request);
    const healthy = targets.filter((target) => target.isUp);

    // A request that has already failed is not used as a trial call for an ejected target.
    if (failed.length > 0) {
      const usable = healthy.length > 0 ? healthy : this.#lastResort(failed);
      return leastBusy(bestForRepeat(usable, failed), request);
    }
    if (healthy.length === targets.length) return leastBusy(healthy, request);

    // A target that is due for a trial competes like any other. Otherwise, in light traffic, a dead one would
    // get every request.
    const candidates = [...healthy, ...this.#dueForTrial(healthy, now)];
    if (candidates.length === 0) return leastBusy(this.#lastResort(failed), request);
    const target = leastBusy(candidates, request);
    if (!target.isUp) target.health.beginTrial();
    return target;
  }

  #dueForTrial(healthy: readonly Target[], now: number): Target[] {
    const areFew = healthy.length < this.#targets.length / 2;
    const isShortage = areFew && healthy.every(({ waiting }) => waiting > 0);
    return this.#targets.filter(({ health }) => health.isDueForTrial(now, isShortage));
  }

  /**
   * The targets to try when none is healthy. Those that fail their probe or have failed this request come
   * last.
   */
  #lastResort(failed: readonly Target[]): readonly Target[] {
    const isPromising = (target: Target) =>
      target.health.state !== 'failing-probe' && !failed.includes(target);
    const promising = this.#targets.filter(isPromising);
    return promising.length > 0 ? promising : this.#targets;
  }
}

/**
 * The best targets for sending a request again. Targets that have not failed it come first, with working
 * targets preferred. If all have failed it, the one that did so longest ago is chosen.
 */
function bestForRepeat(targets: readonly Target[], failed: readonly Target[]): Target[] {
  const longestAgo = Math.min(...targets.map((target) => failed.lastIndexOf(target)));
  const best = targets.filter((target) => failed.lastIndexOf(target) === longestAgo);
  const working = best.filter(({ health }) => health.isWorking);
  return working.length > 0 ? working : best;
}

/** The target with the least load. Ties go round robin. */
function leastBusy(targets: readonly Target[], request: UpstreamRequest): Target {
  return targets.reduce((best, target) => {
    const difference = loadOf(target, request) - loadOf(best, request);
    const isBetter = difference === 0 ? target.lastPick < best.lastPick : difference < 0;
    return isBetter ? target : best;
  });
}

/**
 * A target's load. An open stream is mostly idle, so streams count only when another stream is being placed.
 */
function loadOf(target: Target, request: UpstreamRequest): number {
  const hasStreams = target.active > target.waiting;
  return hasStreams && opensStream(request) ? target.active : target.waiting;
}

function opensStream({ websocket, headers }: UpstreamRequest): boolean {
  return websocket === true || header(headers, 'accept') === 'text/event-stream';
}
