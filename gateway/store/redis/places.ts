import { randomUUID } from 'node:crypto';
import { remembered } from '../../core/remembered.ts';
import type { Place, PlaceClaim, Places } from '../types.ts';
import type { Link } from './link.ts';
import { throwIfDenied } from './on-failure.ts';
import { lua, READ_CLOCK, type Script } from './script.ts';

/** The version of what the scripts store. It is part of each key. */
const FORMAT = 'f1';
/** How long a place outlasts a node that has died, in milliseconds. */
const LEASE = 10_000;
/** Two renewals in a row may be missed. */
const RENEWALS_PER_LEASE = 4;
/** How many groups are renewed at once. It is small, so that no request waits long behind them. */
const RENEWED_TOGETHER = 200;

/** A group is a sorted set of its places, each with the time at which it lapses. ARGV: the lease, a limit, a place. */
const TAKE = lua(`
${READ_CLOCK}
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
if redis.call('ZCARD', KEYS[1]) >= tonumber(ARGV[2]) then return 0 end
redis.call('ZADD', KEYS[1], now + ARGV[1], ARGV[3])
redis.call('PEXPIRE', KEYS[1], ARGV[1])
return 1`);

/** ARGV: the lease, then places. It also adds those that were taken while Redis was unavailable, or that Redis has lost. */
const RENEW = lua(`
${READ_CLOCK}
for i = 2, #ARGV do redis.call('ZADD', KEYS[1], now + ARGV[1], ARGV[i]) end
return redis.call('PEXPIRE', KEYS[1], ARGV[1])`);

const RELEASE = lua(`return redis.call('ZREM', KEYS[1], ARGV[1])`);

/** Counts requests under way in Redis for all nodes, and this process's own while Redis is unavailable. */
export class RedisPlaces implements Places {
  readonly #link: Link;
  readonly #stemOf: (group: string) => string;
  readonly #lease: number;
  /** This process's places, by group. */
  readonly #held = new Map<string, Set<string>>();
  #renewal: NodeJS.Timeout | undefined;

  constructor(link: Link, stemOf: (group: string) => string, lease = LEASE) {
    this.#link = link;
    this.#stemOf = stemOf;
    this.#lease = lease;
  }

  async take(claim: PlaceClaim): Promise<Place | undefined> {
    const { group, limit } = claim;
    const id = randomUUID();
    // Check this node's own places too. After an outage, Redis does not know of them until they are renewed.
    const isFullHere = () => (this.#held.get(group)?.size ?? 0) >= limit;
    if (isFullHere()) return undefined;
    const taken = await this.#run(TAKE, group, [this.#lease, limit, id]);
    if (taken === undefined) throwIfDenied(claim);
    const hasRoom = taken === undefined ? !isFullHere() : taken === 1;
    if (!hasRoom) return undefined;

    remembered(this.#held, group, () => new Set()).add(id);
    this.#renewLater();
    return { release: () => this.#release(group, id) };
  }

  async #release(group: string, id: string): Promise<void> {
    const places = this.#held.get(group);
    if (!places?.delete(id)) return;
    if (places.size === 0) this.#held.delete(group);
    await this.#run(RELEASE, group, [id]);
  }

  #renewLater(): void {
    if (this.#held.size === 0 || this.#link.closed) return;
    this.#renewal ??= setTimeout(() => this.#renewAll(), this.#lease / RENEWALS_PER_LEASE).unref();
  }

  async #renewAll(): Promise<void> {
    const groups = [...this.#held.keys()];
    while (groups.length > 0) {
      await Promise.all(groups.splice(0, RENEWED_TOGETHER).map((group) => this.#renew(group)));
    }
    this.#renewal = undefined;
    this.#renewLater();
  }

  async #renew(group: string): Promise<void> {
    const places = this.#held.get(group);
    if (places) await this.#run(RENEW, group, [this.#lease, ...places]);
  }

  /** Returns undefined while Redis is unavailable. */
  async #run(script: Script, group: string, args: (string | number)[]): Promise<unknown> {
    const connection = this.#link.control;
    const key = `${this.#stemOf(group)}:${FORMAT}`;
    return connection?.run(script, [key], args).catch((error) => connection.end(error));
  }
}
