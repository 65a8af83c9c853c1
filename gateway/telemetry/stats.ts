import type { CacheResult, Call } from '../core/call.ts';
import { type ErrorCode, type ErrorSource, type GatewayError, isGatewayError } from '../core/errors.ts';
import { remembered } from '../core/remembered.ts';
import type { UpstreamFigures } from '../public/snapshot.ts';
import { Failures } from './failures.ts';
import { causeOf, type Outcome } from './log.ts';

// Plain counters: a Prometheus client hashes labels on every update, which costs a tenth of a cache hit.

/** Upper bounds in milliseconds. */
export const LATENCY_BUCKETS = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];

class Latency {
  /** One count for each bucket, then one for what is slower than them all. Not cumulative. */
  readonly counts: number[] = new Array(LATENCY_BUCKETS.length + 1).fill(0);
  sum = 0;

  record(duration: number): void {
    let bucket = 0;
    while (duration > (LATENCY_BUCKETS[bucket] ?? Infinity)) bucket++;
    this.counts[bucket] = (this.counts[bucket] ?? 0) + 1;
    this.sum += duration;
  }
}

function count<K>(counts: Map<K, number>, key: K): void {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}

class RouteStats {
  readonly latency = new Latency();
  readonly statuses = new Map<number, number>();
  readonly cache = new Map<CacheResult, number>();
  readonly refusals = new Map<ErrorCode, number>();
  /** What calls have cost, by the name of the limit. */
  readonly costs = new Map<string, number>();
}

export class UpstreamStats {
  readonly latency = new Latency();
  /** By failing status, by error code, or as `unusable_reply`. */
  readonly errors = new Map<string, number>();
  lastError: UpstreamFigures['lastError'];
  /** A failure that several requests share is counted once. */
  readonly #counted = new WeakSet<ErrorSource>();

  /** `failure` is the status of a failed call, or the error of one that got no reply. */
  record(duration: number, failure: number | GatewayError | undefined): void {
    this.latency.record(duration);
    if (typeof failure === 'number') this.#countError(String(failure), `It answered ${failure}.`);
    else if (failure) this.#countError(failure.code, failure.message, causeOf(failure));
  }

  /** Counts a reply that was not a failure, but that a step or a shape then could not use. */
  recordIfUnusable(error: unknown): void {
    if (!isGatewayError(error)) return;
    const { source } = error.extras;
    if (!source?.isUnusableReply || this.#counted.has(source)) return;
    this.#counted.add(source);
    this.#countError('unusable_reply', error.message, causeOf(error));
  }

  #countError(kind: string, detail: string, cause?: string): void {
    count(this.errors, kind);
    this.lastError = { at: Date.now(), detail: cause ? `${detail} (${cause})` : detail };
  }
}

/** Counters by name, which outlive reloads. Only names from the routes file ever become keys. */
export class Stats {
  inFlight = 0;
  readonly routes = new Map<string, RouteStats>();
  readonly upstreams = new Map<string, UpstreamStats>();
  readonly reloads = { ok: 0, failed: 0 };
  readonly failures = new Failures();

  record(call: Call, outcome: Outcome): void {
    const { route, duration, status, error } = outcome;
    const stats = remembered(this.routes, route, () => new RouteStats());
    stats.latency.record(duration);
    count(stats.statuses, status);
    if (call.forReply.cacheResult) count(stats.cache, call.forReply.cacheResult);
    if (error) count(stats.refusals, error.code);
    const upstream = error?.extras.source?.upstream;
    if (upstream) this.upstreams.get(upstream)?.recordIfUnusable(error);
    if (error || status >= 400) this.failures.note(call, outcome);
  }

  recordCost(route: string, limit: string, amount: number): void {
    const { costs } = remembered(this.routes, route, () => new RouteStats());
    costs.set(limit, (costs.get(limit) ?? 0) + amount);
  }

  upstream(name: string): UpstreamStats {
    return remembered(this.upstreams, name, () => new UpstreamStats());
  }

  /** Drops what a reload removed. Built-in endpoints have names that start with `(`. */
  keepOnly(routes: object, upstreams: object): void {
    for (const name of this.routes.keys()) {
      if (!Object.hasOwn(routes, name) && !name.startsWith('(')) this.routes.delete(name);
    }
    for (const name of this.upstreams.keys())
      if (!Object.hasOwn(upstreams, name)) this.upstreams.delete(name);
  }
}
