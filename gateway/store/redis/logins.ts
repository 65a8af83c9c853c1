import { randomUUID } from 'node:crypto';
import { batched } from '../../core/batching.ts';
import { GatewayError } from '../../core/errors.ts';
import type { LoginStore, OnceStore } from '../types.ts';
import type { Connection } from './connection.ts';
import type { KeyNamer } from './keys.ts';
import type { Link } from './link.ts';
import { lua, READ_CLOCK, replyItems } from './script.ts';

const PAGE = 500;
/** A login joins its groups before it is written, so a member this new may be missing and yet not have ended. */
const TIME_TO_WRITE = 10_000;

/** KEYS: a group. ARGV: a login's key, and the longest that it can last. */
const JOIN = lua(`
${READ_CLOCK}
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end`);
const UPDATE = lua(`
local left = redis.call('PTTL', KEYS[1])
return left > 0 and redis.call('SET', KEYS[1], ARGV[1], 'PX', left) and 1 or 0`);
const LOCK = lua(`
local owner = redis.call('GET', KEYS[1])
return (not owner or owner == ARGV[1]) and redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) and 1 or 0`);
const UNLOCK = lua(`return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('DEL', KEYS[1]) or 0`);

/** Runs a call that has no fallback. `what` names what could not be done. */
async function askOrFail<T>(
  link: Link,
  what: string,
  call: (connection: Connection) => Promise<T>,
): Promise<T> {
  const connection = link.control;
  try {
    if (connection) return await call(connection);
  } catch (error) {
    connection?.end(error);
  }
  throw new GatewayError('store_unavailable', `Redis is unavailable, so ${what}.`);
}

export function redisOnce(link: Link, key: KeyNamer): OnceStore {
  return {
    claim: async (name, ttl) =>
      (await askOrFail(link, 'a single-use URL or token cannot be checked', (redis) =>
        redis.call('set', [key('once', name), '', 'NX', 'PX', Math.ceil(ttl)]),
      )) !== null,
  };
}

export class RedisLogins implements LoginStore {
  readonly #link: Link;
  readonly #key: KeyNamer;
  readonly #owner = randomUUID();
  /** The reads of this turn of the event loop, which leave in one write. */
  #unsent: Map<string, { result: Promise<string | undefined>; send(): void }> | undefined;

  constructor(link: Link, key: KeyNamer) {
    this.#link = link;
    this.#key = key;
  }

  get(key: string): Promise<string | undefined> {
    if (!this.#unsent) {
      this.#unsent = new Map();
      batched(() => this.#sendReads());
    }
    let read = this.#unsent.get(key);
    if (!read) {
      let send = () => {};
      const result = new Promise<unknown>((resolve) => {
        send = () => resolve(this.#ask((redis) => redis.call('get', [this.#key('login', key)])));
      }).then((value) => (Buffer.isBuffer(value) ? value.toString('latin1') : undefined));
      read = { result, send };
      this.#unsent.set(key, read);
    }
    return read.result;
  }

  async create(
    key: string,
    sealed: string,
    { ttl, longest }: { ttl: number; longest: number },
    groups: string[],
  ): Promise<void> {
    await this.#ask(async (redis) => {
      // First, so that no login exists that its groups could not end.
      await Promise.all(
        groups.map((group) => redis.run(JOIN, [this.#key('login-group', group)], [key, Math.ceil(longest)])),
      );
      await redis.call('set', [this.#key('login', key), Buffer.from(sealed, 'latin1'), 'PX', Math.ceil(ttl)]);
    });
  }

  async update(key: string, sealed: string): Promise<boolean> {
    return (
      (await this.#ask((redis) =>
        redis.run(UPDATE, [this.#key('login', key)], [Buffer.from(sealed, 'latin1')]),
      )) === 1
    );
  }

  async extend(key: string, ttl: number): Promise<void> {
    await this.#ask((redis) => redis.call('pexpire', [this.#key('login', key), Math.ceil(ttl)]));
  }

  async end(key: string): Promise<boolean> {
    return (await this.#ask((redis) => redis.call('del', [this.#key('login', key)]))) === 1;
  }

  async endGroup(group: string): Promise<void> {
    const members = this.#key('login-group', group);
    for (;;) {
      const keys = replyItems(await this.#ask((redis) => redis.call('zrange', [members, 0, PAGE - 1]))).map(
        String,
      );
      if (keys.length === 0) return;
      await Promise.all(keys.map((key) => this.end(key)));
      await this.#ask((redis) => redis.call('zrem', [members, ...keys]));
    }
  }

  async trimGroup(group: string, most: number, keep: string): Promise<void> {
    const members = this.#key('login-group', group);
    if (Number(await this.#ask((redis) => redis.call('zcard', [members]))) <= most) return;
    await this.#ask(async (redis) => {
      const keysFrom = async (command: string, ...range: (string | number)[]) =>
        replyItems(await redis.call(command, [members, ...range])).map(String);
      const newestFirst = await keysFrom('zrevrange', 0, -1);
      const ownScore = Number(String(await redis.call('zscore', [members, keep])));
      // A later sign-in has already ended this login.
      if (Number.isNaN(ownScore)) return;

      // Two sign-ins at once must not end each other, so the earlier one leaves the later one alone.
      const recent = await keysFrom('zrangebyscore', ownScore, ownScore + TIME_TO_WRITE);
      const spared = new Set([keep, ...recent.slice(recent.indexOf(keep) + 1)]);
      const others = newestFirst.filter((key) => !spared.has(key));
      // A login that has ended stays in its groups, where it must not count.
      const found = await Promise.all(others.map((key) => redis.call('exists', [this.#key('login', key)])));
      const surplus = others.filter((_, index) => found[index] === 1).slice(most - 1);
      await Promise.all(surplus.map((key) => redis.call('del', [this.#key('login', key)])));

      const settled = new Set(await keysFrom('zrangebyscore', '-inf', ownScore - TIME_TO_WRITE));
      const ended = others.filter((key, index) => found[index] === 0 && settled.has(key));
      await Promise.all([...surplus, ...ended].map((key) => redis.call('zrem', [members, key])));
    });
  }

  async lock(key: string, ttl: number): Promise<boolean> {
    return (
      (await this.#ask((redis) => redis.run(LOCK, [this.#key('login-lock', key)], [this.#owner, ttl]))) === 1
    );
  }

  unlock(key: string): Promise<boolean> {
    return this.#ask((redis) => redis.run(UNLOCK, [this.#key('login-lock', key)], [this.#owner])).then(
      () => true,
      () => false,
    );
  }

  #sendReads(): void {
    const reads = [...(this.#unsent?.values() ?? [])];
    this.#unsent = undefined;
    const sendAll = () => {
      for (const { send } of reads) send();
    };
    const connection = this.#link.control;
    if (connection) connection.together(sendAll);
    else sendAll();
  }

  #ask<T>(call: (connection: Connection) => Promise<T>): Promise<T> {
    return askOrFail(this.#link, 'logins cannot be reached', call);
  }
}
