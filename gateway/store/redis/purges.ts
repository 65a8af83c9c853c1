import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_SUBJECTS, PurgeHistory } from '../purge-history.ts';
import { EVERYTHING, type PurgeMark, type Purges } from '../types.ts';
import { LONGEST_TTL } from './cache-scripts.ts';
import type { Connection } from './connection.ts';
import type { Link } from './link.ts';
import { lua, READ_CLOCK, replyItems } from './script.ts';

/** The most subjects that one call reads or writes, so that none holds Redis up. */
const PAGE = 1000;
const MAX_UNPUBLISHED = 10_000;
/**
 * A node serves from its cache only if it has read the log within this many milliseconds, and a purge waits as
 * long before it is done. So no node can serve what a finished purge covers, and an idle one need not look.
 */
const TRUST = 20;
const LOG_TTL = LONGEST_TTL + 24 * 3_600_000;

/**
 * The log is a sorted set of subject -> position, and no two positions are equal.
 * ARGV: the position and subject that the node saw last, then the subjects that it publishes.
 * Returns what is new to the node, and the positions of its own subjects.
 */
const SYNC = lua(`
${READ_CLOCK}
local log, seen, everything = KEYS[1], tonumber(ARGV[1]), '${EVERYTHING}'
local head = tonumber(redis.call('ZRANGE', log, -1, -1, 'WITHSCORES')[2])

local function positionOf(subject)
  return tonumber(redis.call('ZSCORE', log, subject)) or 0
end
local function purgeEverythingAt(position)
  redis.call('ZREMRANGEBYSCORE', log, '-inf', position)
  redis.call('ZADD', log, position, everything)
end
local function append(subject)
  head = math.max((head or 0) + 1, seen + 1, math.floor(now))
  if subject == everything then purgeEverythingAt(head) else redis.call('ZADD', log, head, subject) end
  return head
end

-- With no log, or one that lacks what this node has seen (a failover, an old snapshot), any purge may be lost.
if not head or math.max(positionOf(ARGV[2]), positionOf(everything)) < seen then append(everything) end

-- Publishing comes after reading, or it would hide another node's purge of the same subject.
local news = redis.call('ZRANGEBYSCORE', log, '(' .. ARGV[1], '+inf', 'WITHSCORES', 'LIMIT', 0, ${PAGE})
local positions = {}
if #news < 2 * ${PAGE} then
  for i = 3, #ARGV do positions[i - 2] = append(ARGV[i]) end
end

local excess = redis.call('ZCARD', log) - ${MAX_SUBJECTS}
if excess > 0 then purgeEverythingAt(redis.call('ZRANGE', log, excess, excess, 'WITHSCORES')[2]) end
redis.call('PEXPIRE', log, ${LOG_TTL})
return { news, positions }`);

interface LoggedPurge {
  subject: string;
  position: number;
}

/** Reads a range of the log, in which subjects and positions alternate. */
function purgesIn(reply: unknown): LoggedPurge[] {
  const items = replyItems(reply);
  const purges: LoggedPurge[] = [];
  for (let index = 0; index < items.length; index += 2)
    purges.push({ subject: String(items[index]), position: Number(items[index + 1]) });
  return purges;
}

/** This node's purge history, kept in step with the log in Redis. */
export class RedisPurges implements Purges {
  readonly #link: Link;
  readonly #key: string;
  readonly #history = new PurgeHistory();
  /** Subject -> the local count when it was purged. */
  readonly #unpublished = new Map<string, number>();
  #lastSeen = EVERYTHING;
  #lastSync = Promise.resolve();
  #queuedSync: Promise<void> | undefined;

  /** When the last look at the log that has been answered was sent, and the same for one under way. */
  #currentAt = Number.NEGATIVE_INFINITY;
  #look: { sentAt: number; done: Promise<boolean> } | undefined;
  #isFarBehind = false;
  #consulted = false;

  constructor(link: Link, key: string) {
    this.#link = link;
    this.#key = key;
  }

  get mark(): Readonly<PurgeMark> {
    this.#consulted = true;
    return this.#history.mark;
  }

  catchUp(moment: number): Promise<boolean> | undefined {
    const age = moment - this.#currentAt;
    // Under traffic the next look is made early, so that nobody waits for it.
    if (age < TRUST / 2) return undefined;
    const connection = this.#link.control;
    if (!connection) return undefined;
    const isCurrent = age < TRUST;
    if (this.#isFarBehind) return isCurrent ? undefined : Promise.resolve(false);
    if (!this.#look || moment - this.#look.sentAt >= TRUST) {
      const sentAt = performance.now();
      this.#look = { sentAt, done: this.#lookAtLog(connection, sentAt) };
    }
    return isCurrent ? undefined : this.#look.done;
  }

  /** One plain read brings what is new. Resolves to false if that is more than a page. */
  async #lookAtLog(connection: Connection, sentAt: number): Promise<boolean> {
    const lastSeen = this.#lastSeen;
    const range = [this.#key, this.#history.mark.shared, '+inf', 'WITHSCORES', 'LIMIT', 0, PAGE];
    try {
      const page = purgesIn(await connection.call('zrangebyscore', range));
      if (page.length === PAGE) {
        this.#readOnInBackground(connection);
        return false;
      }
      // A log that lacks the last purge seen here has lost purges, which a sync makes up for.
      const isIntact = page.some(({ subject }) => subject === lastSeen || subject === EVERYTHING);
      if (isIntact) this.#learn(page);
      else await this.sync(connection);
      this.#currentAt = Math.max(this.#currentAt, sentAt);
    } catch (error) {
      // With Redis away, a node serves what it holds.
      connection.end(error);
    } finally {
      if (this.#look?.sentAt === sentAt) this.#look = undefined;
    }
    return true;
  }

  #readOnInBackground(connection: Connection): void {
    this.#isFarBehind = true;
    this.#history.advance();
    void this.sync(connection)
      .catch((error) => connection.end(error))
      .finally(() => {
        this.#isFarBehind = false;
      });
  }

  /** A look and a sync can be under way together, and bring the same purges. */
  #learn(purges: LoggedPurge[]): void {
    for (const { subject, position } of purges) {
      if (position <= this.#history.mark.shared) continue;
      this.#lastSeen = subject;
      this.#history.learn(subject, position);
    }
  }

  lastPositionOf(subjects: readonly string[]): number {
    return this.#history.lastPositionOf(subjects);
  }

  /** For the link's regular check: whether the history has been used since this was last asked. */
  wasConsulted(): boolean {
    const consulted = this.#consulted;
    this.#consulted = false;
    return consulted;
  }

  purgedSince(clock: keyof PurgeMark, position: number, subjects: readonly string[]): boolean {
    this.#consulted = true;
    if (clock === 'shared' && this.#unpublished.size > 0) {
      // It has no position yet, and the one it gets will be later than any that exists.
      if ([EVERYTHING, ...subjects].some((subject) => this.#unpublished.has(subject))) return true;
    }
    return this.#history.purgedSince(clock, position, subjects);
  }

  async purge(subjects: readonly string[]): Promise<boolean> {
    for (const subject of subjects) {
      this.#history.learn(subject);
      this.#hold(subject);
    }
    const connection = this.#link.control;
    if (!connection) return false;
    try {
      await this.sync(connection);
      // A timer can fire a little early.
      for (const until = performance.now() + TRUST; performance.now() < until; )
        await sleep(until - performance.now());
      return true;
    } catch (error) {
      connection.end(error);
      return false;
    }
  }

  /** Learns what is new and publishes what is held. One runs at a time, and all who wait share the next. */
  sync(connection: Connection): Promise<void> {
    if (!this.#queuedSync) {
      this.#queuedSync = this.#lastSync.then(() => {
        this.#queuedSync = undefined;
        return this.#exchangeAll(connection);
      });
      this.#lastSync = this.#queuedSync.catch(() => {});
    }
    return this.#queuedSync;
  }

  #hold(subject: string): void {
    const overflows = this.#unpublished.size === MAX_UNPUBLISHED && !this.#unpublished.has(subject);
    if (overflows) this.#unpublished.clear();
    this.#unpublished.set(overflows ? EVERYTHING : subject, this.#history.mark.local);
  }

  async #exchangeAll(connection: Connection): Promise<void> {
    // Copied now, so that a stream of new purges cannot keep this sync going: they have the next one.
    const owed = [...this.#unpublished];
    let caughtUp = false;
    while (!caughtUp || owed.length > 0) {
      caughtUp = await this.#exchange(connection, owed.slice(0, PAGE));
      if (caughtUp) owed.splice(0, PAGE);
    }
  }

  /** Resolves to false, with nothing published, if there is more to read. */
  async #exchange(connection: Connection, sent: [string, number][]): Promise<boolean> {
    const args = [this.#history.mark.shared, this.#lastSeen, ...sent.map(([subject]) => subject)];
    const [news = [], positions = []] = replyItems(await connection.run(SYNC, [this.#key], args)).map(
      replyItems,
    );
    this.#learn(purgesIn(news));
    sent.slice(0, positions.length).forEach(([subject, count], index) => {
      const position = Number(positions[index]);
      if (position > this.#history.mark.shared) this.#lastSeen = subject;
      this.#history.place(subject, position);
      if (this.#unpublished.get(subject) === count) this.#unpublished.delete(subject);
    });
    return news.length < 2 * PAGE;
  }
}
