import type { Call } from '../core/call.ts';
import { remembered } from '../core/remembered.ts';
import type { Secrets } from '../core/secrets.ts';
import type { FailedRequest } from '../public/snapshot.ts';
import { causeOf, type Outcome, shortened } from './log.ts';

export const FAILURES_KEPT = 50;
export const REQUEST_IDS_KEPT = 200;

/** The latest failures. Requests that failed alike share one entry, so that a flood hides nothing else. */
export class Failures {
  /** By `groupKeyOf`, oldest first. An entry's ids are oldest first too, which makes adding one cheap. */
  readonly #entries = new Map<string, FailedRequest>();

  note({ id, method, path }: Call, { route, status, error, upstream }: Outcome): void {
    if (error?.extras.isRoutine || error?.code === 'client_closed') return;
    const at = Date.now();
    const failure: FailedRequest = {
      at,
      route,
      method,
      status,
      code: error?.code,
      requestId: id,
      path: shortened(path),
      detail: error && shortened(error.message),
      cause: error && causeOf(error),
      upstream: error ? error.extras.source?.upstream : upstream,
      step: error?.extras.source?.step,
      count: 1,
      firstAt: at,
      requestIds: [],
    };
    const groupKey = groupKeyOf(failure);
    const earlier = this.#entries.get(groupKey);
    if (earlier) {
      failure.count += earlier.count;
      failure.firstAt = earlier.firstAt;
      failure.requestIds = earlier.requestIds;
      this.#entries.delete(groupKey);
    }
    if (failure.requestIds.push(id) > REQUEST_IDS_KEPT) failure.requestIds.shift();
    this.#entries.set(groupKey, failure);
    if (this.#entries.size > FAILURES_KEPT) dropOne(this.#entries);
  }

  /** Newest first. */
  list(secrets: Secrets): FailedRequest[] {
    const mask = (text: string | undefined) => text && secrets.mask(text);
    return [...this.#entries.values()].reverse().map((failure) => ({
      ...failure,
      path: secrets.mask(failure.path),
      detail: mask(failure.detail),
      cause: mask(failure.cause),
      requestIds: failure.requestIds.toReversed(),
    }));
  }
}

/** The failures of two worker processes as one list, newest first. */
export function mergeFailures(a: FailedRequest[], b: FailedRequest[]): FailedRequest[] {
  const entries = new Map<string, FailedRequest>();
  for (const failure of [...a, ...b].sort((x, y) => x.at - y.at)) {
    const groupKey = groupKeyOf(failure);
    const earlier = entries.get(groupKey);
    entries.delete(groupKey);
    entries.set(groupKey, earlier ? joined(earlier, failure) : failure);
  }
  while (entries.size > FAILURES_KEPT) dropOne(entries);
  return [...entries.values()].reverse();
}

function joined(earlier: FailedRequest, later: FailedRequest): FailedRequest {
  return {
    ...later,
    count: earlier.count + later.count,
    firstAt: Math.min(earlier.firstAt, later.firstAt),
    requestIds: [...later.requestIds, ...earlier.requestIds].slice(0, REQUEST_IDS_KEPT),
  };
}

function groupKeyOf({
  route,
  method,
  status,
  code,
  path,
  detail,
  cause,
  upstream,
  step,
}: FailedRequest): string {
  // These details name a wait, which differs from one second to the next.
  const reason = status === 429 || status === 503 ? detail?.replace(/\d+/g, '') : detail;
  // Where no route matched, each path is a failure of its own.
  const place = route === '(unmatched)' ? path : route;
  return `${place} ${method} ${status} ${code} ${upstream} ${step} ${reason} ${cause}`;
}

/** Drops the oldest entry of the route and status that have the most, as a scanner's unknown paths soon do. */
function dropOne(entries: Map<string, FailedRequest>): void {
  const kinds = new Map<string, string[]>();
  for (const [groupKey, { route, status }] of entries)
    remembered(kinds, `${route} ${status}`, () => []).push(groupKey);
  const [oldest = ''] = [...kinds.values()].reduce((most, kind) => (kind.length > most.length ? kind : most));
  entries.delete(oldest);
}
