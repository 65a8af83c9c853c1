import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Counts, LatencyFigures, Snapshot } from '../public/snapshot.ts';

// Written directly: for 10,000 routes, a Prometheus client held up all requests for seconds at each scrape.

/** One line: what follows the metric's name (a suffix, labels or both), and the value. */
type Sample = [series: string, value: number | boolean];
type Metric = [name: string, help: string, samples: Iterable<Sample>];

const BREAKER_STATES = ['closed', 'open', 'half-open'];
/** How much text to write before requests get a turn. */
const SLICE = 256 * 1024;

/** The Prometheus text form. Its labels are names from the routes file, never anything that a caller chose. */
export async function renderMetrics(snapshot: Snapshot): Promise<Buffer> {
  const slices: Buffer[] = [];
  let text = '';
  for (const [name, help, samples] of metricsOf(snapshot)) {
    // Prometheus's conventions for names tell the type.
    const type = name.endsWith('_total')
      ? 'counter'
      : name.endsWith('_duration_seconds')
        ? 'histogram'
        : 'gauge';
    text += `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
    for (const [series, value] of samples) {
      text += `${name}${series} ${Number(value)}\n`;
      if (text.length < SLICE) continue;
      slices.push(Buffer.from(text));
      text = '';
      await nextTurn();
    }
  }
  return Buffer.concat([...slices, Buffer.from(text)]);
}

function metricsOf(snapshot: Snapshot): Metric[] {
  const { routes, upstreams, totals, reloads, redis, buckets, lastLoad, startedAt, logins } = snapshot;
  const perRoute = perEntry('route', routes);
  const perUpstream = perEntry('upstream', upstreams);
  const loginEvents = (wanted: string) =>
    Object.entries(logins).flatMap(([key, count]): Sample[] => {
      const [event, auth = '', result = ''] = key.split(' ');
      return event === wanted ? [[`{${label('auth', auth)},${label('result', result)}}`, count]] : [];
    });
  const histogram = histogramOver(buckets);
  const byRoute = (counts: 'statuses' | 'refusals' | 'cache' | 'costs', name: string) =>
    perRoute((figures, route) => by(route, name, figures[counts] ?? {}));
  const calls = (state: 'active' | 'queued') =>
    perUpstream((figures, upstream) => [[`{${upstream}}`, figures[state]]]);
  const errors = perUpstream(({ errors }, upstream) => by(upstream, 'cause', errors));
  const breakers = perUpstream(({ breaker }, upstream) =>
    breaker ? BREAKER_STATES.map((state) => [`{${upstream},state="${state}"}`, state === breaker]) : [],
  );
  const budgets = perUpstream(({ budget }, upstream) =>
    budget.map(({ remaining, window }) => [`{${upstream},window="${window / 1000}s"}`, remaining]),
  );
  const loads = Object.entries(reloads).map(([result, count]): Sample => [`{result="${result}"}`, count]);
  const only = (value: number | boolean): Sample[] => [['', value]];
  return [
    ['postern_requests_total', 'Requests answered.', byRoute('statuses', 'status')],
    ['postern_request_duration_seconds', 'Time to the end of the reply.', perRoute(histogram)],
    ['postern_requests_in_flight', 'Requests under way.', only(totals.inFlight)],
    ['postern_refusals_total', "The gateway's own errors, by code.", byRoute('refusals', 'code')],
    ['postern_cost_total', 'What calls have cost, by the limit that counts it.', byRoute('costs', 'limit')],
    ['postern_cache_results_total', 'Requests on cached routes, by result.', byRoute('cache', 'result')],
    ['postern_cache_entries', 'Records in the memory cache.', only(totals.cacheEntries)],
    ['postern_cache_bytes', 'Size of the memory cache.', only(totals.cacheBytes)],
    ['postern_upstream_duration_seconds', "Time to an upstream's headers.", perUpstream(histogram)],
    ['postern_upstream_errors_total', 'Failed upstream calls, by status or code.', errors],
    ['postern_upstream_active', 'Upstream calls under way.', calls('active')],
    ['postern_upstream_queued', 'Upstream calls that wait for a free slot.', calls('queued')],
    [
      'postern_upstream_target_up',
      '0 while a target is ejected or fails its probe.',
      perUpstream(({ targets }, upstream) =>
        targets.map(({ origin, up }) => [`{${upstream},${label('target', origin)}}`, up]),
      ),
    ],
    ['postern_breaker_state', "1 for the state that an upstream's breaker is in.", breakers],
    ['postern_budget_remaining', "Calls left in an upstream's budget.", budgets],
    ['postern_logins_total', 'Callbacks from an identity provider, by result.', loginEvents('login')],
    ['postern_login_refreshes_total', "Refreshes of a login's tokens, by result.", loginEvents('refresh')],
    ['postern_logouts_total', 'Logouts, by who asked.', loginEvents('logout')],
    [
      'postern_redis_up',
      '1 while Redis answers; absent without Redis.',
      redis === 'memory' ? [] : only(redis === 'up'),
    ],
    ['postern_reloads_total', 'Reloads of the routes file.', loads],
    ['postern_last_reload_successful', '0 while the routes file on disk is refused.', only(lastLoad.ok)],
    ['postern_processes', 'Processes that these figures cover.', only(totals.processes)],
    ['process_resident_memory_bytes', 'Resident memory.', only(totals.memoryBytes)],
    ['process_cpu_seconds_total', 'User and system CPU time.', only(totals.cpuSeconds)],
    ['process_start_time_seconds', 'Start time since the epoch.', only(Math.floor(startedAt / 1000))],
  ];
}

function label(name: string, value: string): string {
  return `${name}="${value.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;
}

/** Makes each entry's samples only when they are about to be written. */
function perEntry<Figures>(name: string, entries: Record<string, Figures>) {
  const labelled = Object.entries(entries).map(([key, figures]) => [figures, label(name, key)] as const);
  return function* (samplesOf: (figures: Figures, label: string) => Sample[]): Iterable<Sample> {
    for (const entry of labelled) yield* samplesOf(...entry);
  };
}

function by(owner: string, name: string, counts: Counts): Sample[] {
  return Object.entries(counts).map(([key, count]) => [`{${owner},${label(name, key)}}`, count]);
}

function histogramOver(buckets: number[]) {
  const bounds = [...buckets.map((bound) => String(bound / 1000)), '+Inf'];
  return ({ latency: { counts, sum } }: { latency: LatencyFigures }, owner: string): Sample[] => {
    let total = 0;
    const cumulative = counts.map((count, index): Sample => {
      total += count;
      return [`_bucket{${owner},le="${bounds[index]}"}`, total];
    });
    return [...cumulative, [`_sum{${owner}}`, sum / 1000], [`_count{${owner}}`, total]];
  };
}
