import { AggregatorRegistry } from 'prom-client';
import type { Counts, LatencyFigures, Snapshot } from './snapshot.ts';

type Labels = Record<string, string>;
type Sample = { value: number; labels: Labels; metricName?: string };

const BREAKER_STATES = ['closed', 'open', 'half-open'];

/** The Prometheus text form. Its labels are names from the routes file, never anything that a caller chose. */
export function renderMetrics(snapshot: Snapshot): Promise<string> {
  const { totals, reloads, redis, buckets, lastLoad } = snapshot;
  const routes = Object.entries(snapshot.routes);
  const upstreams = Object.entries(snapshot.upstreams);
  const one = (value: number | boolean, labels: Labels = {}): Sample[] => [{ value: Number(value), labels }];
  const by = (label: string, counts: Counts, labels: Labels = {}) =>
    Object.entries(counts).flatMap(([key, value]) => one(value, { ...labels, [label]: key }));
  const metric = (type: string) => (name: string, help: string, values: Sample[]) => ({
    name,
    help,
    type,
    values,
    aggregator: 'first',
  });
  const [counter, gauge] = [metric('counter'), metric('gauge')];
  const histogram = (
    name: string,
    help: string,
    label: string,
    rows: [string, { latency: LatencyFigures }][],
  ) =>
    metric('histogram')(
      name,
      help,
      rows.flatMap(([key, { latency }]) => histogramSamples(name, { [label]: key }, buckets, latency)),
    );

  const metrics = [
    counter(
      'postern_requests_total',
      'Requests answered.',
      routes.flatMap(([route, { statuses }]) => by('status', statuses, { route })),
    ),
    histogram('postern_request_duration_seconds', 'Time to the end of the reply.', 'route', routes),
    gauge('postern_requests_in_flight', 'Requests under way.', one(totals.inFlight)),
    counter(
      'postern_refusals_total',
      "The gateway's own errors, by code.",
      routes.flatMap(([route, { refusals }]) => by('code', refusals, { route })),
    ),
    counter(
      'postern_cache_results_total',
      'Requests on cached routes, by result.',
      routes.flatMap(([route, { cache }]) => by('result', cache, { route })),
    ),
    gauge('postern_cache_entries', 'Records in the memory cache.', one(totals.cacheEntries)),
    gauge('postern_cache_bytes', 'Size of the memory cache.', one(totals.cacheBytes)),
    histogram('postern_upstream_duration_seconds', "Time to an upstream's headers.", 'upstream', upstreams),
    counter(
      'postern_upstream_errors_total',
      'Failed upstream calls, by status or code.',
      upstreams.flatMap(([upstream, { errors }]) => by('cause', errors, { upstream })),
    ),
    gauge(
      'postern_upstream_active',
      'Upstream calls under way.',
      upstreams.flatMap(([upstream, { active }]) => one(active, { upstream })),
    ),
    gauge(
      'postern_upstream_queued',
      'Upstream calls that wait for a free slot.',
      upstreams.flatMap(([upstream, { queued }]) => one(queued, { upstream })),
    ),
    gauge(
      'postern_breaker_state',
      "1 for the state that an upstream's breaker is in.",
      upstreams.flatMap(([upstream, { breaker }]) =>
        breaker ? BREAKER_STATES.flatMap((state) => one(state === breaker, { upstream, state })) : [],
      ),
    ),
    gauge(
      'postern_budget_remaining',
      "Calls left in an upstream's budget.",
      upstreams.flatMap(([upstream, { budget }]) =>
        budget.flatMap(({ remaining, window }) => one(remaining, { upstream, window: `${window / 1000}s` })),
      ),
    ),
    gauge(
      'postern_redis_up',
      '1 while Redis answers; absent without Redis.',
      redis === 'memory' ? [] : one(redis === 'up'),
    ),
    counter('postern_reloads_total', 'Reloads of the routes file.', by('result', reloads)),
    gauge('postern_last_reload_successful', '0 while the routes file on disk is refused.', one(lastLoad.ok)),
    gauge('postern_processes', 'Processes that these figures cover.', one(totals.processes)),
    gauge('process_resident_memory_bytes', 'Resident memory.', one(totals.memoryBytes)),
    counter('process_cpu_seconds_total', 'User and system CPU time.', one(totals.cpuSeconds)),
    gauge(
      'process_start_time_seconds',
      'Start time since the epoch.',
      one(Math.floor(snapshot.startedAt / 1000)),
    ),
  ];
  return AggregatorRegistry.aggregate([metrics]).metrics();
}

function histogramSamples(
  name: string,
  labels: Labels,
  buckets: number[],
  { counts, sum }: LatencyFigures,
): Sample[] {
  let total = 0;
  const cumulative = counts.map((count, index) => {
    const bound = buckets[index];
    total += count;
    const le = bound === undefined ? '+Inf' : String(bound / 1000);
    return { metricName: `${name}_bucket`, labels: { ...labels, le }, value: total };
  });
  return [
    ...cumulative,
    { metricName: `${name}_sum`, labels, value: sum / 1000 },
    { metricName: `${name}_count`, labels, value: total },
  ];
}
