import type { Recorder } from './recorder.ts';

/** What a span records about a call to a named upstream. */
export interface AboutCall {
  upstream: string;
  step: string | undefined;
  /** How many attempts came before. */
  resends: number;
  /** The names of the upstream's own query entries. */
  secretQuery: string[];
}

export interface TracedRequest {
  method: string;
  origin: string;
  path: string;
}

export interface ClientSpan {
  /** The trace headers to send instead of the caller's. Absent when the tracer gave the span no valid ids. */
  headers: { traceparent: string; tracestate: string | undefined } | undefined;
  /** Ends the span with a status or an error's code. Absent when the trace is not sampled. */
  end?(result: number | string): void;
}

/** The trace that a piece of work belongs to. */
export interface Trace {
  id: string | undefined;
  client(request: TracedRequest, about: AboutCall | undefined): ClientSpan;
  /**
   * The request's recorder. It is kept here because a trace follows a request into all its work, even shared
   * fetches.
   */
  recorder?: Recorder;
}
