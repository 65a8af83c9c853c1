import { TargetHealth } from './target-health.ts';
import type { Transport } from './transport.ts';

/** One of an upstream's URLs, with its transport, its health and its load. */
export class Target {
  readonly origin: string;
  readonly transport: Transport;
  readonly health = new TargetHealth();
  /** The number of calls that are waiting for the target's reply headers. */
  waiting = 0;
  /** The number of calls whose replies have not been read to the end, including those in `waiting`. */
  active = 0;
  /** The balancer's count of picks when it last picked this target. */
  lastPick = 0;
  hasAnswered = false;

  constructor(origin: string, transport: Transport) {
    this.origin = origin;
    this.transport = transport;
  }

  get isUp(): boolean {
    return this.health.state === 'healthy';
  }
}
