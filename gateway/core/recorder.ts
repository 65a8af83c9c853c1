import type { CacheResult, Call, HeaderMap, MaybePromise, Reply } from './call.ts';
import type { Deadline } from './deadline.ts';
import type { AboutCall, TracedRequest } from './trace.ts';

/** A stage of the request path. */
export interface RecordedStage {
  name: string;
  /** What the stage has established about a call that it let pass, such as the user. */
  established?(call: Call): unknown;
}

/** A piece of work that gives a value. */
export type RecordedWork =
  | { kind: 'step' | 'function'; name: string }
  | { kind: 'expression'; name: string; source: string; input: unknown };

export interface RecordedRequest extends TracedRequest {
  headers: HeaderMap;
  body: Reply['body'] | null;
}

/** Records what one request does. Only a request that is being tried or debugged has a recorder. */
export interface Recorder {
  /**
   * Notes that the request has passed the previous stage and reached this one. No `stage` means the cache or
   * the handler.
   */
  reach(stage?: RecordedStage): void;
  /** Runs and records `run`, and returns its result. `shown` picks the part of the result to record. */
  watch<T>(work: RecordedWork, run: () => MaybePromise<T>, shown?: (result: T) => unknown): MaybePromise<T>;
  /** Runs and records `send`, which makes one call to a server. */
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
