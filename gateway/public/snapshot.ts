export type Counts = Record<string, number>;

export interface LatencyFigures {
  /** One for each of the snapshot's `buckets`, then one for what is slower. Not cumulative. */
  counts: number[];
  /** In milliseconds. */
  sum: number;
}

export interface RouteFigures {
  statuses: Counts;
  cache: Counts;
  refusals: Counts;
  latency: LatencyFigures;
}

export interface UpstreamFigures {
  latency: LatencyFigures;
  errors: Counts;
  active: number;
  queued: number;
  /** Empty for an upstream with one target and no probe. */
  targets: { origin: string; up: boolean; active: number }[];
  breaker: BreakerState | null;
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
  /** Summed over the node's worker processes. */
  totals: Record<
    'processes' | 'inFlight' | 'memoryBytes' | 'cpuSeconds' | 'cacheEntries' | 'cacheBytes',
    number
  >;
  /** By event (`login`, `refresh` or `logout`), auth entry and result, with spaces between. */
  logins: Counts;
  /** The latest, newest first. */
  failures: FailedRequest[];
  buckets: number[];
  routes: Record<string, RouteFigures>;
  upstreams: Record<string, UpstreamFigures>;
}

export interface LoadReport {
  /** In epoch milliseconds. */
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

/** A request that ended in one of the gateway's errors, or in an upstream's 5xx. */
export interface FailedRequest {
  at: number;
  route: string;
  method: string;
  status: number;
  code: string | undefined;
  requestId: string;
}
