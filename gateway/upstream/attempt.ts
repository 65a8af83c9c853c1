import type { Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import type { Target } from './target.ts';
import type { UpstreamRequest } from './types.ts';

/** A request on its way out. It lasts through all the request's dials, and the steps read from it how they went. */
export interface Attempt {
  request: UpstreamRequest;
  deadline: Deadline;
  /** How often the request has been dialled so far. */
  dials: number;
  /** The target of each dial that failed, oldest first. */
  failedTargets: Target[];
  /** Whether the upstream did its part. It stays unset if the last dial says nothing of that, as when the caller left. */
  healthy: boolean | undefined;
  /** Told of a 429, so that a step which cares for nothing else need not wait on every reply. */
  onTooMany: ((attempt: Attempt, reply: Reply) => void) | undefined;
}

/** Resolves at the reply's headers, whatever its status. */
export type Send = (attempt: Attempt) => Promise<Reply>;

/** A part of the way out, wrapped around the parts after it. */
export type Step = (next: Send) => Send;

export function chain(steps: (Step | false | undefined)[], last: Send): Send {
  return steps.reduceRight((next, step) => (step ? step(next) : next), last);
}

/** Calls `done` once a reply's body has been read or dropped. */
export function whenRead({ body }: Reply, done: () => void): void {
  if (Buffer.isBuffer(body) || body.closed) done();
  else body.once('close', done);
}
