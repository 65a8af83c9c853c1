/** One thing that a request did. Its texts are masked and cut short, so they are fit to show. */
export interface TimelineEntry {
  kind: 'guard' | 'cache' | 'call' | 'step' | 'expression' | 'function';
  name: string;
  /** In milliseconds since the request began. */
  start: number;
  /** In milliseconds. */
  duration: number;
  /** In a few words: `passed`, `hit`, a status, or an error's code. */
  outcome: string;
  failed: boolean;
  /** How often an expression ran, if more than once. `duration` is then their sum. */
  runs?: number;
  /** A call's method and URL, or an expression's place in the routes file. */
  place?: string | undefined;
  /** A call's headers, and its body. */
  sent?: string | undefined;
  value?: string | undefined;
  /** Why it failed, and what else looks wrong. */
  notes: string[];
}

/** What one request did, in the order in which each thing began. */
export interface Timeline {
  entries: TimelineEntry[];
  /** How many entries did not fit in the timeline. */
  omitted: number;
  /** In milliseconds. */
  duration: number;
  /** About the request as a whole, such as why it failed. */
  notes: string[];
}
