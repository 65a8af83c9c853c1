import { hostname } from 'node:os';
import type { LiveConfig, LoadReport } from '../runtime/live-config.ts';
import type { Foundation } from '../runtime/services.ts';
import type { BreakerState } from '../upstream/breaker.ts';
import type { BudgetState } from '../upstream/quota.ts';
import { LATENCY_BUCKETS } from './stats.ts';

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
  buckets: number[];
  routes: Record<string, RouteFigures>;
  upstreams: Record<string, UpstreamFigures>;
}

export async function takeSnapshot(
  { store, stats }: Foundation,
  live: LiveConfig,
  inFlight: number,
): Promise<Snapshot> {
  const { upstreams, cache } = live.current.services;
  const { user, system } = process.cpuUsage();
  const upstreamFigures = Array.from(upstreams, async ([name, upstream]) => {
    const { latency, errors } = stats.upstream(name);
    const figures: UpstreamFigures = {
      latency: { counts: [...latency.counts], sum: latency.sum },
      errors: Object.fromEntries(errors),
      active: upstream.active,
      queued: upstream.slots?.queued ?? 0,
      breaker: upstream.breaker?.state ?? null,
      pausedFor: upstream.quota.pausedFor,
      budget: await upstream.quota.budget(),
    };
    return [name, figures] as const;
  });
  return {
    upstreams: Object.fromEntries(await Promise.all(upstreamFigures)),
    at: Date.now(),
    node: hostname(),
    startedAt: performance.timeOrigin,
    redis: store.state(),
    lastLoad: live.lastLoad,
    reloads: { ...stats.reloads },
    totals: {
      processes: 1,
      inFlight,
      memoryBytes: process.memoryUsage.rss(),
      cpuSeconds: (user + system) / 1e6,
      cacheEntries: cache.tiers.usage.entries,
      cacheBytes: cache.tiers.usage.bytes,
    },
    buckets: LATENCY_BUCKETS,
    routes: Object.fromEntries(
      Array.from(stats.routes, ([name, { statuses, cache, refusals, latency }]) => [
        name,
        {
          statuses: Object.fromEntries(statuses),
          cache: Object.fromEntries(cache),
          refusals: Object.fromEntries(refusals),
          latency: { counts: [...latency.counts], sum: latency.sum },
        },
      ]),
    ),
  };
}
