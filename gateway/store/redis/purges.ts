import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_SUBJECTS, PurgeHistory } from '../purge-history.ts';
import { EVERYTHING, type PurgeMark, type Purges } from '../types.ts';
import { MAX_TTL } from './cache-scripts.ts';
import type { Connection } from './connection.ts';
import type { Link } from './link.ts';
import { lua, READ_CLOCK, replyItems } from './script.ts';

/** The most subjects that one command reads or writes, so that no command blocks Redis for long. */
const PAGE = 1000;
const MAX_UNPUBLISHED = 10_000;
/**
 * A node serves from its cache only if it has read the purge log within this many milliseconds. A purge waits
 * just as long before it reports success. So no node can serve an entry that a finished purge covers, and an
 * idle node does not have to poll.
 */
const MAX_POLL_AGE = 20;
const LOG_TTL = MAX_TTL + 24 * 3_600_000;

/**
 * Reads new purges from the log, and publishes this node's own. The log is a sorted set of subject ->
 * position, and no two positions are equal.
 * ARGV: the position and subject that the node saw last, then the subjects that it publishes.
 * Returns the purges that are new to the node, and the positions given to its own subjects.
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
  /** The purges that Redis has not been told of yet, as subject -> the local mark at the time of the purge. */
  readonly #unpublished = new Map<string, number>();
  #lastSeen = EVERYTHING;
  #lastSync = Promise.resolve();
  #queuedSync: Promise<void> | undefined;

  /** When the latest completed poll of the log was sent. This node knows of every purge before that time. */
  #currentAt = Number.NEGATIVE_INFINITY;
  /** The poll that is in flight, if any. */
  #poll: { sentAt: number; done: Promise<boolean> } | undefined;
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
    // Polling starts at half the maximum age, so that under steady traffic no request has to wait for it.
    if (age < MAX_POLL_AGE / 2) return undefined;
    const connection = this.#link.control;
    if (!connection) return undefined;
    const isCurrent = age < MAX_POLL_AGE;
    if (this.#isFarBehind) return isCurrent ? undefined : Promise.resolve(false);
    if (!this.#poll || moment - this.#poll.sentAt >= MAX_POLL_AGE) {
      const sentAt = performance.now();
      this.#poll = { sentAt, done: this.#pollLog(connection, sentAt) };
    }
    return isCurrent ? undefined : this.#poll.done;
  }

  /**
   * Polls the log for new purges with one plain command. Resolves to false if there is more than a page of
   * them.
   */
  async #pollLog(connection: Connection, sentAt: number): Promise<boolean> {
    const lastSeen = this.#lastSeen;
    const range = [this.#key, this.#history.mark.shared, '+inf', 'WITHSCORES', 'LIMIT', 0, PAGE];
    try {
      const page = purgesIn(await connection.call('zrangebyscore', range));
      if (page.length === PAGE) {
        this.#syncInBackground(connection);
        return false;
      }
      // If the log lacks the last purge that this node saw, Redis has lost data. A sync then purges everything.
      const isIntact = page.some(({ subject }) => subject === lastSeen || subject === EVERYTHING);
      if (isIntact) this.#learn(page);
      else await this.sync(connection);
      this.#currentAt = Math.max(this.#currentAt, sentAt);
    } catch (error) {
      // While Redis is unavailable, a node keeps serving from its own memory.
      connection.end(error);
    } finally {
      if (this.#poll?.sentAt === sentAt) this.#poll = undefined;
    }
    return true;
  }

  #syncInBackground(connection: Connection): void {
    this.#isFarBehind = true;
    this.#history.advance();
    void this.sync(connection)
      .catch((error) => connection.end(error))
      .finally(() => {
        this.#isFarBehind = false;
      });
  }

  /** Records purges from the log. Known ones are skipped, since a poll and a sync may both return them. */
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

  /** Whether the history has been read since the last time that this was asked. The link syncs it only if so. */
  wasConsulted(): boolean {
    const consulted = this.#consulted;
    this.#consulted = false;
    return consulted;
  }

  purgedSince(clock: keyof PurgeMark, position: number, subjects: readonly string[]): boolean {
    this.#consulted = true;
    if (clock === 'shared' && this.#unpublished.size > 0) {
      // An unpublished purge has no position yet, and the one that it gets will be later than any that exists now.
      if ([EVERYTHING, ...subjects].some((subject) => this.#unpublished.has(subject))) return true;
    }
    return this.#history.purgedSince(clock, position, subjects);
  }

  async purge(subjects: readonly string[]): Promise<boolean> {
    for (const subject of subjects) {
      this.#history.learn(subject);
      this.#queueForPublishing(subject);
    }
    const connection = this.#link.control;
    if (!connection) return false;
    try {
      await this.sync(connection);
      // Wait until every node must have polled. This loops, since a timer can fire a little early.
      const until = performance.now() + MAX_POLL_AGE;
      while (performance.now() < until) await sleep(until - performance.now());
      return true;
    } catch (error) {
      connection.end(error);
      return false;
    }
  }

  /**
   * Reads new purges and publishes this node's own. One sync runs at a time, and callers who wait share the
   * next.
   */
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

  /** Queues a subject for publishing. If the queue is full, a purge of everything replaces it. */
  #queueForPublishing(subject: string): void {
    const overflows = this.#unpublished.size === MAX_UNPUBLISHED && !this.#unpublished.has(subject);
    const { local } = this.#history.mark;
    if (overflows) {
      this.#unpublished.clear();
      this.#unpublished.set(EVERYTHING, local);
    } else {
      this.#unpublished.set(subject, local);
    }
  }

  async #exchangeAll(connection: Connection): Promise<void> {
    // The queue is copied, so that a stream of new purges cannot keep this sync going. They wait for the next one.
    const pending = [...this.#unpublished];
    let caughtUp = false;
    while (!caughtUp || pending.length > 0) {
      caughtUp = await this.#exchange(connection, pending.slice(0, PAGE));
      if (caughtUp) pending.splice(0, PAGE);
    }
  }

  /** Runs the `SYNC` script once. Resolves to false, with nothing published, if there is more to read first. */
  async #exchange(connection: Connection, sent: [string, number][]): Promise<boolean> {
    const args = [this.#history.mark.shared, this.#lastSeen, ...sent.map(([subject]) => subject)];
    const reply = replyItems(await connection.run(SYNC, [this.#key], args));
    const [news = [], positions = []] = reply.map(replyItems);
    this.#learn(purgesIn(news));
    sent.slice(0, positions.length).forEach(([subject, count], index) => {
      const position = Number(positions[index]);
      if (position > this.#history.mark.shared) this.#lastSeen = subject;
      this.#history.setPosition(subject, position);
      if (this.#unpublished.get(subject) === count) this.#unpublished.delete(subject);
    });
    return news.length < 2 * PAGE;
  }
}
