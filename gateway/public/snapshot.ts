export type Counts = Record<string, number>;

export interface LatencyFigures {
  /** A count for each of the snapshot's `buckets`, then one for slower requests. The counts are not cumulative. */
  counts: number[];
  /** The sum of all latencies, in milliseconds. */
  sum: number;
}

export interface RouteFigures {
  statuses: Counts;
  cache: Counts;
  refusals: Counts;
  /**
   * The total cost of calls, by the name of each limit with a `cost`. It is absent until a call has been
   * charged.
   */
  costs?: Counts;
  latency: LatencyFigures;
}

export interface UpstreamFigures {
  latency: LatencyFigures;
  errors: Counts;
  /** The time and message of the latest error. */
  lastError?: { at: number; detail: string } | undefined;
  active: number;
  queued: number;
  /** The state of each target. The list is empty for an upstream with one target and no health probe. */
  targets: { origin: string; up: boolean; active: number }[];
  breaker: BreakerState | null;
  /** Set if `GATEWAY_MOCK` names this upstream. */
  mocked?: boolean | undefined;
  /** Milliseconds left of a pause that the upstream asked for with a 429. */
  pausedFor: number;
  budget: BudgetState[];
}

/** One node's figures since it started. Budgets are the whole cluster's while Redis is up. */
export interface Snapshot {
  at: number;
  node: string;
  startedAt: number;
  redis: 'memory' | 'up' | 'down';
  lastLoad: LoadReport;
  reloads: { ok: number; failed: number };
  /** Figures that are summed over the node's worker processes. */
  totals: Record<
    'processes' | 'inFlight' | 'memoryBytes' | 'cpuSeconds' | 'cacheEntries' | 'cacheBytes',
    number
  >;
  /**
   * Counts of login events. A key is the event (`login`, `refresh` or `logout`), the auth entry and the
   * result, with spaces between them.
   */
  logins: Counts;
  /** The most recent failures, newest first. */
  failures: FailedRequest[];
  buckets: number[];
  routes: Record<string, RouteFigures>;
  upstreams: Record<string, UpstreamFigures>;
}

export interface LoadReport {
  /** When the routes file was loaded, in epoch milliseconds. */
  at: number;
  ok: boolean;
  error?: string;
  warnings: string[];
}

export type BreakerState = 'closed' | 'open' | 'half-open';

export interface BudgetState {
  limit: number;
  window: number;
  remaining: number;
}

/**
 * A group of requests that failed in the same way, with a gateway error or a status of 400 or more. The
 * fields describe the latest request of the group.
 */
export interface FailedRequest {
  at: number;
  route: string;
  method: string;
  status: number;
  /** The gateway's error code. It is undefined if the status came from an upstream, a function or the app. */
  code: string | undefined;
  requestId: string;
  path: string;
  /** What the caller was told. */
  detail: string | undefined;
  /** The underlying cause, as it appears in the log. */
  cause: string | undefined;
  upstream: string | undefined;
  step: string | undefined;
  /** How many requests have failed in this way since `firstAt`. */
  count: number;
  firstAt: number;
  /** The ids of the group's latest 200 requests. */
  requestIds: string[];
}
