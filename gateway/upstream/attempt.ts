import type { Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import type { Target } from './target.ts';
import type { UpstreamRequest } from './types.ts';

/** One request to an upstream, across all its dials. Interceptors read from it how the dials went. */
export interface Attempt {
  request: UpstreamRequest;
  deadline: Deadline;
  /** How often the request has been dialled so far. */
  dials: number;
  /** The target of each dial that failed, oldest first. */
  failedTargets: Target[];
  /** Whether the upstream worked. Undefined if the last dial gave no evidence, as when the caller left. */
  healthy: boolean | undefined;
  /** Called when a dial gets a 429, so that the quota's interceptor need not await every reply. */
  onTooMany: ((attempt: Attempt, reply: Reply) => void) | undefined;
}

/** Sends a request. Resolves when the reply's headers arrive, whatever its status. */
export type Send = (attempt: Attempt) => Promise<Reply>;

/** One layer of an upstream call, such as retrying. It wraps the layers after it. */
export type Interceptor = (next: Send) => Send;

export function chain(interceptors: (Interceptor | false | undefined)[], last: Send): Send {
  return interceptors.reduceRight((next, interceptor) => (interceptor ? interceptor(next) : next), last);
}

/** Calls `done` once a reply's body has been read or dropped. */
export function whenRead({ body }: Reply, done: () => void): void {
  if (Buffer.isBuffer(body) || body.closed) done();
  else body.once('close', done);
}
