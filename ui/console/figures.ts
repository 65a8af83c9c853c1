import type { Counts, RouteFigures, Snapshot } from '../../gateway/public/snapshot.ts';

export const HISTORY = 150;
const MAX_NODES = 8;
/** A load balancer does not give each node its turn exactly. */
const MAX_MISSED_ROUNDS = 3;
const NOT_TRAFFIC = ['(health)', '(admin)'];
const SERVED_FROM_CACHE = ['hit', 'stale', 'collapsed'];

/** What happened between two snapshots. Rates are per second; null means that there was nothing to measure. */
export interface Point {
  at: number;
  requests: number;
  clientErrors: number;
  serverErrors: number;
  median: number | null;
  p95: number | null;
  hitRate: number | null;
}

/** One run of one node. */
export interface Track {
  id: string;
  snapshot: Snapshot;
  points: Point[];
  /** For each upstream that has been called, the share of its latest calls that failed. */
  failing: Map<string, number>;
  /** How many answers have come from other tracks since its own last one. */
  missed: number;
}

export function total(counts: Counts | number[], wanted: (key: string) => boolean = () => true): number {
  return Object.entries(counts).reduce((sum, [key, count]) => sum + (wanted(key) ? count : 0), 0);
}

export function lookUp<Value>(record: Record<string, Value> | undefined, name: string): Value | undefined {
  return record && Object.hasOwn(record, name) ? record[name] : undefined;
}

export function hitRate(cache: Counts): number | null {
  const all = total(cache);
  return all > 0 ? total(cache, (result) => SERVED_FROM_CACHE.includes(result)) / all : null;
}

/** Estimated as Prometheus does: evenly within a bucket, and the last bound for anything slower. */
export function percentile(share: number, counts: number[], bounds: number[]): number | null {
  let rank = share * total(counts);
  if (rank === 0) return null;
  for (const [index, upper] of bounds.entries()) {
    const count = counts[index] ?? 0;
    const lower = bounds[index - 1] ?? 0;
    if (rank <= count) return lower + ((upper - lower) * rank) / count;
    rank -= count;
  }
  return bounds.at(-1) ?? null;
}

/** Puts the track that `snapshot` belongs to first. Behind a load balancer, each answer may be another node's. */
export function record(tracks: Track[], snapshot: Snapshot): Track[] {
  const id = `${snapshot.node} ${snapshot.startedAt}`;
  const known = tracks.find((track) => track.id === id);
  if (known && snapshot.at <= known.snapshot.at) return tracks;
  const points = known ? [...known.points, between(known.snapshot, snapshot)].slice(-HISTORY) : [];
  const track = { id, snapshot, points, failing: failingShares(known, snapshot), missed: 0 };
  const others = tracks
    .filter((other) => other !== known)
    .map((other) => ({ ...other, missed: other.missed + 1 }));
  return [track, ...others].slice(0, MAX_NODES);
}

/** Why a track's figures no longer move, if they do not. */
export function silenceOf({ snapshot, missed }: Track, tracks: Track[]): 'Ended' | 'No answer' | undefined {
  const wasReplaced = tracks.some(
    ({ snapshot: other }) => other.node === snapshot.node && other.startedAt > snapshot.at,
  );
  if (wasReplaced) return 'Ended';
  return missed > MAX_MISSED_ROUNDS * tracks.length ? 'No answer' : undefined;
}

function between(before: Snapshot, after: Snapshot): Point {
  const statuses: Counts = {};
  const cache: Counts = {};
  const latency = new Array<number>(after.buckets.length + 1).fill(0);
  // Route by route, since a reload can drop a route and its counts with it.
  for (const [name, now] of Object.entries(after.routes)) {
    if (NOT_TRAFFIC.includes(name)) continue;
    const then: RouteFigures | undefined = lookUp(before.routes, name);
    addGrowth(statuses, now.statuses, then?.statuses);
    addGrowth(cache, now.cache, then?.cache);
    for (const [index, count] of now.latency.counts.entries()) {
      latency[index] = (latency[index] ?? 0) + Math.max(0, count - (then?.latency.counts[index] ?? 0));
    }
  }
  const rate = (prefix: string) =>
    (total(statuses, (status) => status.startsWith(prefix)) * 1000) / (after.at - before.at);
  return {
    at: after.at,
    requests: rate(''),
    clientErrors: rate('4'),
    serverErrors: rate('5'),
    median: percentile(0.5, latency, after.buckets),
    p95: percentile(0.95, latency, after.buckets),
    hitRate: hitRate(cache),
  };
}

function addGrowth(sums: Counts, now: Counts, then: Counts | undefined): void {
  for (const [key, count] of Object.entries(now)) {
    sums[key] = (sums[key] ?? 0) + Math.max(0, count - (then?.[key] ?? 0));
  }
}

function failingShares(known: Track | undefined, { upstreams }: Snapshot): Map<string, number> {
  const shares = new Map<string, number>();
  for (const [name, now] of Object.entries(upstreams)) {
    const then = lookUp(known?.snapshot.upstreams, name);
    const calls = total(now.latency.counts) - total(then?.latency.counts ?? []);
    const share =
      calls > 0 ? (total(now.errors) - total(then?.errors ?? {})) / calls : known?.failing.get(name);
    if (share !== undefined) shares.set(name, share);
  }
  return shares;
}
