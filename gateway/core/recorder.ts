import type { CacheResult, Call, HeaderMap, MaybePromise, Reply } from './call.ts';
import type { Deadline } from './deadline.ts';
import type { AboutCall, OutboundRequest } from './trace.ts';

/** A stage of the request path. */
export interface RecordedStage {
  name: string;
  /** What it has established about a call that it has let pass. */
  established?(call: Call): unknown;
}

/** A piece of work that gives a value. */
export type RecordedWork =
  | { kind: 'step' | 'function'; name: string }
  | { kind: 'expression'; name: string; source: string; input: unknown };

export interface RecordedRequest extends OutboundRequest {
  headers: HeaderMap;
  body: Reply['body'] | null;
}

/** Takes down what one request does. Only a request that is being tried or debugged has one. */
export interface Recorder {
  /** The request has passed the stage before, and comes to this one; with none, to the cache or the handler. */
  reach(stage?: RecordedStage): void;
  /** Runs `run`, and gives what it gives. `shown` picks the part of that which is its value. */
  watch<T>(work: RecordedWork, run: () => MaybePromise<T>, shown?: (result: T) => unknown): MaybePromise<T>;
  /** Runs `send`, which makes one call to a server. */
  watchCall(
    request: RecordedRequest,
    about: AboutCall | undefined,
    send: () => Promise<Reply>,
  ): Promise<Reply>;
  noteStepCache(step: string, result: CacheResult): void;
}

export function recorderOf({ trace }: Deadline): Recorder | undefined {
  return trace?.recorder;
}
