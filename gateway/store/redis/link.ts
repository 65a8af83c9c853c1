import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Connection } from './connection.ts';
import type { KeyNamer } from './keys.ts';
import type { MakeRoom } from './make-room.ts';
import { lua } from './script.ts';
import type { RedisUrl } from './url.ts';

const POLL_INTERVAL = 250;
/** How often an idle node checks Redis, with one plain command. It is rare, since some hosts charge per command. */
const IDLE_INTERVAL = 11_000;
const CONTROL_TIMEOUT = 200;
/** The timeout for cached values, which is enough for 8 MB at 25 Mbit/s. */
const BULK_TIMEOUT = 3000;
const START_WAIT = 1000;
const FIRST_RETRY_DELAY = 50;
const MAX_RETRY_DELAY = 1000;

// The health check writes a key, since a full Redis and a read-only replica both answer PING. It returns
// `maxmemory`, or 0 if an ACL forbids INFO.
const PROBE = lua(`
redis.call('SET', KEYS[1], '', 'PX', 1000)
local info = redis.pcall('INFO', 'memory')
return type(info) == 'string' and string.match(info, 'maxmemory:(%d+)') or 0`);

export interface LinkOptions {
  redisUrl: RedisUrl;
  key: KeyNamer;
  log: Logger;
  /** Called when Redis is too full for a call on the control connection. */
  makeRoom: MakeRoom;
}

/**
 * State that mirrors Redis: the purge history. It is synced before Redis counts as up, and again while it is
 * in use.
 */
interface Follower {
  sync(connection: Connection): Promise<void>;
  wasConsulted(): boolean;
}

/** Keeps the connections to Redis, and knows whether it is up. */
export class Link {
  /** The smallest `maxmemory` of any master. */
  maxMemory = Number.POSITIVE_INFINITY;
  readonly #options: LinkOptions;
  readonly #closing = new AbortController();
  #state: 'starting' | 'up' | 'down' = 'starting';
  #control: Connection | undefined;
  #bulk: Connection | undefined;
  #bulkReported = false;
  #used = false;
  #onFirstState = () => {};

  constructor(options: LinkOptions) {
    this.#options = options;
  }

  /**
   * The connection for small, urgent commands. It is undefined while Redis is down, and ending it marks Redis
   * as down.
   */
  get control(): Connection | undefined {
    this.#used = true;
    return this.#state === 'up' ? this.#control : undefined;
  }

  /** The connection for cached values. It can fail and be replaced without disturbing rate limits. */
  get bulk(): Connection | undefined {
    return this.#state === 'up' && this.#bulk?.usable ? this.#bulk : undefined;
  }

  get closed(): boolean {
    return this.#closing.signal.aborted;
  }

  async start(follower: Follower): Promise<void> {
    const timer = setTimeout(() => this.#onFirstState(), START_WAIT);
    await new Promise<void>((resolve) => {
      this.#onFirstState = resolve;
      void this.#stayConnected(follower);
    });
    clearTimeout(timer);
  }

  close(): void {
    this.#closing.abort();
    this.#state = 'down';
    this.#control?.end('The store was closed.');
  }

  async #stayConnected(follower: Follower): Promise<void> {
    let retry = FIRST_RETRY_DELAY;
    while (!this.closed) {
      const control = this.#connect();
      await Promise.all([control.opened, this.#bulk?.opened]);
      try {
        await Promise.all([this.#probe(control), follower.sync(control)]);
        if (!control.failure) {
          this.#markUp();
          retry = FIRST_RETRY_DELAY;
          await this.#watch(control, follower);
        }
      } catch (error) {
        control.end(error);
      }
      await this.#pause(retry * (0.5 + Math.random() / 2));
      retry = Math.min(2 * retry, MAX_RETRY_DELAY);
    }
  }

  /**
   * Checks Redis's health until the connection fails: often while the store is in use, and seldom while it is
   * idle.
   */
  async #watch(control: Connection, follower: Follower): Promise<void> {
    let checkedAt = performance.now();
    let idleChecks = 0;
    while (!control.failure) {
      this.#reconnectBulk();
      await this.#pause(POLL_INTERVAL);
      const consulted = follower.wasConsulted();
      if (this.#used || consulted) {
        this.#used = false;
        await Promise.all([this.#probe(control), consulted && follower.sync(control)]);
      } else if (performance.now() - checkedAt >= IDLE_INTERVAL) {
        // Each idle check goes to the next master in turn.
        const tag = control.tags[idleChecks++ % control.tags.length] ?? '0';
        await control.call('set', [this.#options.key('probe', tag), '', 'PX', 1000]);
      } else continue;
      checkedAt = performance.now();
    }
  }

  /**
   * Opens both connections. New clients look up the host, master or Cluster slots again, and have no queued
   * commands.
   */
  #connect(): Connection {
    const { redisUrl, makeRoom } = this.#options;
    const onEnd = (reason: Error) => {
      this.#markDown(reason.message);
      this.#bulk?.end(reason);
    };
    this.#control = new Connection(redisUrl, CONTROL_TIMEOUT, { onEnd, makeRoom });
    this.#bulk = new Connection(this.#options.redisUrl, BULK_TIMEOUT);
    return this.#control;
  }

  #reconnectBulk(): void {
    if (this.#bulk?.usable) this.#bulkReported = false;
    const reason = this.#bulk?.failure?.message;
    if (reason === undefined) return;
    if (!this.#bulkReported) this.#options.log.warn({ reason }, 'The shared cache lost its connection');
    this.#bulkReported = true;
    this.#bulk = new Connection(this.#options.redisUrl, BULK_TIMEOUT);
  }

  async #probe(control: Connection): Promise<void> {
    const probes = control.tags.map((tag) => control.run(PROBE, [this.#options.key('probe', tag)]));
    const sizes = (await Promise.all(probes)).map(Number);
    this.maxMemory = Math.min(...sizes.filter((size) => size > 0));
  }

  #markUp(): void {
    if (this.#state === 'up') return;
    this.#options.log.info(this.#state === 'down' ? 'Redis is back' : 'Redis is connected');
    this.#state = 'up';
    this.#onFirstState();
  }

  #markDown(reason: string): void {
    if (this.#state === 'down') return;
    this.#options.log.warn({ reason }, 'Redis is unavailable; this node is on its own until it returns');
    this.#state = 'down';
    this.#onFirstState();
  }

  #pause(duration: number): Promise<void> {
    return sleep(duration, undefined, { signal: this.#closing.signal }).catch(() => {});
  }
}
