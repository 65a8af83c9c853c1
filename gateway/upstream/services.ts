import type { Config } from '../core/config.ts';
import type { Parts } from '../core/parts.ts';
import type { Store } from '../store/types.ts';
import type { Stats } from '../telemetry/stats.ts';
import type { Tracing } from '../telemetry/tracing/tracing.ts';
import type { Destinations } from './destinations.ts';
import { type Fetcher, guardedFetcher } from './guarded-fetcher.ts';
import { type CallServer, serverCaller } from './server-calls.ts';
import type { UpstreamConfig } from './settings.ts';
import { outboundTo, type StandIns, withStandIn } from './stand-ins.ts';
import { Upstream } from './upstream.ts';

/** The gateway's outbound clients. */
export interface UpstreamServices {
  upstreams: ReadonlyMap<string, Upstream>;
  upstream(name: string): Upstream;
  /** The client for URLs that callers choose. */
  fetcher(destinations: Destinations): Fetcher;
  /** The client for servers that the routes file names by URL. */
  callServer: CallServer;
}

export interface UpstreamFoundation {
  store: Store;
  stats: Stats;
  tracing: Tracing;
  /** How many worker processes share this node's `concurrency` limits. */
  processes: number;
  standIns?: StandIns | undefined;
}

export function createUpstreamServices(
  foundation: UpstreamFoundation,
  config: Config,
  parts: Parts,
): UpstreamServices {
  const { store, stats, tracing, processes, standIns } = foundation;
  const { egressProxy: egress } = config;
  const { redirects } = config.limits;
  const otherServers = standIns?.otherServers;
  const outbound = { egress, otherServers, trace: () => tracing.spans?.background };
  const standInsByName = standIns?.forUpstreams(config);

  const upstreams = new Map<string, Upstream>();
  for (const [name, written] of Object.entries(config.upstreams)) {
    const standIn = standInsByName?.get(name);
    const own = standIn ? withStandIn(written, standIn) : written;
    const wayOut = standIn ? outboundTo(standIn, outbound) : outbound;
    const create = () => new Upstream(shareOf(own, processes), store.budgets, stats.upstream(name), wayOut);
    upstreams.set(name, parts.get('upstream', [own, egress], create));
  }

  return {
    upstreams,
    callServer: serverCaller(outbound),

    upstream(name) {
      const found = upstreams.get(name);
      if (!found) throw new Error(`There is no upstream named "${name}".`);
      return found;
    },

    fetcher({ allow, allowPrivate }) {
      const create = () => guardedFetcher({ allow, allowPrivate }, redirects, egress, otherServers);
      return parts.get('fetcher', [allow, allowPrivate, redirects, egress], create);
    },
  };
}

/**
 * After a reload, starts the new version's health probes and retires the upstreams that it no longer uses.
 */
export function switchUpstreams({ upstreams }: UpstreamServices, leftBehind: unknown[]): void {
  for (const upstream of upstreams.values()) upstream.pool.startProbing();
  for (const part of leftBehind) if (part instanceof Upstream) part.pool.retire();
}

function shareOf(upstream: UpstreamConfig, processes: number): UpstreamConfig {
  if (!upstream.concurrency) return upstream;
  const { limit, queue } = upstream.concurrency;
  const share = { limit: Math.max(1, Math.floor(limit / processes)), queue: Math.ceil(queue / processes) };
  return { ...upstream, concurrency: share };
}
