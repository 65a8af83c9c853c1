/** What is known of a call to a named upstream. */
export interface AboutCall {
  upstream: string;
  step: string | undefined;
  /** How many attempts came before. */
  resends: number;
  /** The names of the upstream's own query entries. */
  secretQuery: string[];
}

export interface ClientSpan {
  traceparent: string;
  /** Takes the status, or an error's code. Absent when the trace is not sampled. */
  end?(result: number | string): void;
}

/** The trace that a piece of work belongs to. */
export interface Trace {
  id: string | undefined;
  client(request: { method: string; origin: string; path: string }, about: AboutCall | undefined): ClientSpan;
}
