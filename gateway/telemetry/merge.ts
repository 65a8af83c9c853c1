import type {
  BreakerState,
  Counts,
  LatencyFigures,
  RouteFigures,
  Snapshot,
  UpstreamFigures,
} from '../public/snapshot.ts';
import { mergeFailures } from './failures.ts';

const WORST_FIRST: BreakerState[] = ['open', 'half-open', 'closed'];

/** Merges the snapshots of two workers. Counts are summed, and the worse of two states is kept. */
export function mergeSnapshots(a: Snapshot, b: Snapshot): Snapshot {
  return {
    ...a,
    startedAt: Math.min(a.startedAt, b.startedAt),
    redis: b.redis === 'down' ? 'down' : a.redis,
    lastLoad: a.lastLoad.ok && (!b.lastLoad.ok || b.lastLoad.at > a.lastLoad.at) ? b.lastLoad : a.lastLoad,
    // Every worker applies the same change, which is still one reload.
    reloads: {
      ok: Math.max(a.reloads.ok, b.reloads.ok),
      failed: Math.max(a.reloads.failed, b.reloads.failed),
    },
    totals: { ...a.totals, ...addCounts(a.totals, b.totals) },
    logins: addCounts(a.logins, b.logins),
    failures: mergeFailures(a.failures, b.failures),
    routes: combine(a.routes, b.routes, mergeRoutes),
    upstreams: combine(a.upstreams, b.upstreams, mergeUpstreams),
  };
}

/**
 * A node's figures with the last counts of workers that have died added in. Without them its counters would
 * fall, which Prometheus takes for a restart followed by a burst of traffic.
 */
export function withExitedWorkers(live: Snapshot, exited: Snapshot): Snapshot {
  const upstreams = Object.entries(live.upstreams).map(([name, figures]) => {
    const past = Object.hasOwn(exited.upstreams, name) ? exited.upstreams[name] : undefined;
    if (!past) return [name, figures] as const;
    const { latency, errors } = mergeUpstreams(figures, past);
    return [name, { ...figures, latency, errors }] as const;
  });
  const { startedAt, reloads, routes, logins, totals } = mergeSnapshots(live, exited);
  return {
    ...live,
    startedAt,
    reloads,
    routes,
    logins,
    totals: { ...live.totals, cpuSeconds: totals.cpuSeconds },
    upstreams: Object.fromEntries(upstreams),
  };
}

function mergeRoutes(a: RouteFigures, b: RouteFigures): RouteFigures {
  return {
    statuses: addCounts(a.statuses, b.statuses),
    cache: addCounts(a.cache, b.cache),
    refusals: addCounts(a.refusals, b.refusals),
    ...((a.costs || b.costs) && { costs: addCounts(a.costs ?? {}, b.costs ?? {}) }),
    latency: addLatency(a.latency, b.latency),
  };
}

function mergeUpstreams(a: UpstreamFigures, b: UpstreamFigures): UpstreamFigures {
  return {
    latency: addLatency(a.latency, b.latency),
    errors: addCounts(a.errors, b.errors),
    lastError: (b.lastError?.at ?? 0) > (a.lastError?.at ?? 0) ? b.lastError : a.lastError,
    active: a.active + b.active,
    queued: a.queued + b.queued,
    targets: a.targets.map(({ origin, up, active }) => {
      const other = b.targets.find((target) => target.origin === origin);
      return { origin, up: up && (other?.up ?? true), active: active + (other?.active ?? 0) };
    }),
    breaker: WORST_FIRST.find((state) => state === a.breaker || state === b.breaker) ?? null,
    pausedFor: Math.max(a.pausedFor, b.pausedFor),
    budget: a.budget,
    mocked: a.mocked,
  };
}

function addLatency(a: LatencyFigures, b: LatencyFigures): LatencyFigures {
  return { counts: a.counts.map((count, index) => count + (b.counts[index] ?? 0)), sum: a.sum + b.sum };
}

function addCounts(a: Counts, b: Counts): Counts {
  return combine(a, b, (x, y) => x + y);
}

function combine<T>(a: Record<string, T>, b: Record<string, T>, merge: (a: T, b: T) => T): Record<string, T> {
  const merged = new Map(Object.entries(a));
  for (const [name, value] of Object.entries(b)) {
    const other = merged.get(name);
    merged.set(name, other === undefined ? value : merge(other, value));
  }
  return Object.fromEntries(merged);
}
