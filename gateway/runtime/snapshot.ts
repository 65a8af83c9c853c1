import { hostname } from 'node:os';
import type { Snapshot, UpstreamFigures } from '../public/snapshot.ts';
import { LATENCY_BUCKETS } from '../telemetry/stats.ts';
import type { LiveConfig } from './live-config.ts';
import type { Foundation } from './services.ts';

export async function takeSnapshot(
  { store, stats, loginCounts, logged }: Foundation,
  live: LiveConfig,
): Promise<Snapshot> {
  const { upstreams, cache } = live.current.services;
  const { user, system } = process.cpuUsage();
  const upstreamFigures = Array.from(upstreams, async ([name, upstream]) => {
    const { latency, errors, lastError } = stats.upstream(name);
    const { origins, health } = upstream.config;
    const reportedTargets = origins || health ? upstream.pool.targets : [];
    const figures: UpstreamFigures = {
      latency: { counts: [...latency.counts], sum: latency.sum },
      errors: Object.fromEntries(errors),
      lastError: lastError && { at: lastError.at, detail: logged.secrets.mask(lastError.detail) },
      active: upstream.pool.active,
      targets: reportedTargets.map(({ origin, isUp, active }) => ({
        origin: live.current.secrets.mask(origin),
        up: isUp,
        active,
      })),
      ...(upstream.config.mockVersion && { mocked: true }),
      queued: upstream.slots?.queued ?? 0,
      breaker: upstream.breaker?.state() ?? null,
      pausedFor: upstream.quota.pausedFor(),
      budget: await upstream.quota.remaining(),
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
      inFlight: stats.inFlight,
      memoryBytes: process.memoryUsage.rss(),
      cpuSeconds: (user + system) / 1e6,
      cacheEntries: cache.tiers.usage.entries,
      cacheBytes: cache.tiers.usage.bytes,
    },
    logins: loginCounts.snapshot(),
    failures: stats.failures.list(logged.secrets),
    buckets: LATENCY_BUCKETS,
    routes: Object.fromEntries(
      Array.from(stats.routes, ([name, { statuses, cache, refusals, costs, latency }]) => [
        name,
        {
          statuses: Object.fromEntries(statuses),
          cache: Object.fromEntries(cache),
          refusals: Object.fromEntries(refusals),
          ...(costs.size > 0 && { costs: Object.fromEntries(costs) }),
          latency: { counts: [...latency.counts], sum: latency.sum },
        },
      ]),
    ),
  };
}
