import { TargetHealth } from './target-health.ts';
import type { Transport } from './transport.ts';

/** One of an upstream's URLs: the way to it, its health, and how busy it is. */
export class Target {
  readonly origin: string;
  readonly transport: Transport;
  readonly health = new TargetHealth();
  /** Calls that wait for its answer. */
  waiting = 0;
  /** Calls whose replies have yet to be read to their end, the waiting ones included. */
  active = 0;
  /** The balancer's count of picks when it last picked this one. */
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
