import { lookup } from 'node:dns';
import type { LookupFunction } from 'node:net';
import type { Dispatcher } from 'undici';
import { createDispatcher, type DialOptions } from './dial.ts';
import type { EgressConfig } from './egress-settings.ts';
import type { UpstreamConfig } from './settings.ts';

const DEFAULT_CONNECTION_AGE = 60_000;
/** Short where there is another target to move to. */
const CONNECT_TIMEOUT_IN_A_POOL = 3000;
const FAILURES_IN_A_ROW = 3;
const ASIDE = { first: 2000, longest: 30_000 };

/** One instance of an upstream: its connections, and whether it should get calls. */
export class Instance {
  readonly origin: string;
  /** Calls whose replies have yet to be read. */
  active = 0;
  failsProbe = false;
  hasAnswered = false;
  readonly #dialling: DialOptions;
  readonly #maxAge: number;
  #dispatcher: Dispatcher | undefined;
  #replaceAt = 0;
  #failures = 0;
  #asideFor = 0;
  #asideUntil = 0;

  constructor(origin: string, config: UpstreamConfig, egress: EgressConfig | undefined) {
    this.origin = origin;
    this.#maxAge = config.maxConnectionAge ?? DEFAULT_CONNECTION_AGE;
    const connectTimeout = config.origins && CONNECT_TIMEOUT_IN_A_POOL;
    this.#dialling = { tls: config, egress, connectTimeout, lookup: rememberingLookup(), keepAlive: 60_000 };
  }

  get isUp(): boolean {
    return !this.failsProbe && this.#asideFor === 0;
  }

  /** One that was set aside is tried with one call at a time. */
  takesCalls(now: number): boolean {
    return this.isUp || (!this.failsProbe && now >= this.#asideUntil && this.active === 0);
  }

  /** A busy connection would otherwise never learn that the name has moved. */
  dispatcher(now: number): Dispatcher {
    if (this.#dispatcher && now < this.#replaceAt) return this.#dispatcher;
    this.#dispatcher?.close(() => {});
    this.#dispatcher = createDispatcher(this.origin, this.#dialling);
    this.#replaceAt = now + this.#maxAge;
    return this.#dispatcher;
  }

  succeeded(): void {
    this.#failures = 0;
    this.#asideFor = 0;
  }

  /** `isGone` is for a failure that one bad request cannot explain away. */
  failed(isGone: boolean): void {
    const now = performance.now();
    // Calls that were already under way when it was set aside tell nothing new.
    if (this.#asideFor > 0 ? now < this.#asideUntil : !isGone && ++this.#failures < FAILURES_IN_A_ROW) return;
    this.#asideFor = Math.min(2 * this.#asideFor || ASIDE.first, ASIDE.longest);
    this.#asideUntil = now + this.#asideFor;
  }

  disconnect(): void {
    this.#dispatcher?.destroy(() => {});
    this.#dispatcher = undefined;
  }
}

/** New connections are made every minute, and must not all fail because the resolver is away. */
function rememberingLookup(): LookupFunction {
  let last: Parameters<Parameters<LookupFunction>[2]> | undefined;
  return (hostname, options, done) =>
    lookup(hostname, options, (error, address, family) => {
      if (!error) last = [null, address, family];
      done(...(last ?? [error, address, family]));
    });
}
