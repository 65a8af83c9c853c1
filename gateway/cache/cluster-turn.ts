import type { Lease, Purges, SharedCache } from '../store/types.ts';
import type { Flight } from './flight.ts';
import { forCaller, isWorthSharing } from './lookups.ts';
import type { Entry } from './records.ts';
import { redisAllowance, TOO_SLOW, waitForRedis } from './redis-wait.ts';
import type { Tiers } from './tiers.ts';
import type { CacheRequest } from './types.ts';

const FASTEST_POLL = 10;
const SLOWEST_POLL = 80;
/** Polls are spaced by this share of the time waited so far, so that polling adds little to a wait. */
const POLL_SHARE = 0.1;

/** Either another node has stored the entry, or this node fetches, under a lease if it got one. */
type Turn = { entry: Entry } | { lease: Lease | undefined };

interface Cluster {
  cache: SharedCache;
  purges: Purges;
  tiers: Tiers;
}

interface TurnOptions {
  isUsable(entry: Entry): boolean;
  /** This URL is purged faster than it can be fetched, so read Redis once and do not wait for a lease. */
  isContended: boolean;
}

/** Polls Redis until it has a usable entry, or until it is this node's turn to fetch. */
export async function waitForTurn(
  { cache, purges, tiers }: Cluster,
  request: CacheRequest,
  flight: Flight,
  { isUsable, isContended }: TurnOptions,
): Promise<Turn> {
  const startedAt = performance.now();
  // All waits for Redis share one time allowance. Otherwise a slow Redis would leave no time for the
  // upstream.
  let allowance = redisAllowance(request.deadline);
  const ask = async <T>(answer: Promise<T>) => {
    const askedAt = performance.now();
    const answered = await waitForRedis(answer, Math.max(0, allowance), flight.deadline);
    allowance -= performance.now() - askedAt;
    return answered;
  };
  let asking: Promise<Lease | undefined> | undefined;
  let lease: Lease | undefined;
  let handedOver: Lease | undefined;
  try {
    for (;;) {
      // This read also runs after winning the lease, since the previous holder may have just stored the
      // reply.
      const found = await ask(tiers.inRedis(request));
      const lookup = found === TOO_SLOW ? undefined : forCaller(request, found);
      if (lookup?.record?.kind === 'entry' && isUsable(lookup.record)) return { entry: lookup.record };
      flight.deadline.throwIfAborted();

      // After a purge, the node that holds the lease will not store its reply, so waiting for it is useless.
      const wasPurged = tiers.purgedSince(flight.mark, flight.subjects);
      const mayWait = !isContended && !wasPurged && lookup && isWorthSharing(request, lookup);
      if (lease || !mayWait) {
        handedOver = lease;
        return { lease };
      }

      const positions = { seen: purges.mark.shared, needed: purges.lastPositionOf(flight.subjects) };
      asking = cache.lease(tiers.nameInRedis(lookup.slot), positions);
      const granted = await ask(asking);
      if (granted === TOO_SLOW) return { lease: undefined };
      lease = granted;
      if (lease) continue;

      // Read the purge log during the pause, so that the next round knows of any new purge.
      void purges.catchUp(performance.now());
      await flight.deadline.sleep(pollInterval(performance.now() - startedAt));
    }
  } finally {
    if (!handedOver) void asking?.then((unused) => unused?.release());
  }
}

function pollInterval(waited: number): number {
  return Math.min(Math.max(waited * POLL_SHARE, FASTEST_POLL), SLOWEST_POLL);
}
