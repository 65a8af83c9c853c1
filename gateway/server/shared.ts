import { createGateway, type Gateway } from '../gateway.ts';
import type { GatewayOptions } from '../public/gateway.ts';
import { beforeNextExits } from './next-shutdown.ts';

// Next loads a module once for each bundle and again on hot reload, but pools, limits and cache must be one.
const SLOT = Symbol.for('postern.gateway');
const holder: typeof globalThis & { [SLOT]?: Promise<Gateway> | undefined } = globalThis;

/** The process's one gateway. `options` count only for the call that starts it. */
export function sharedGateway(options?: GatewayOptions): Promise<Gateway> {
  holder[SLOT] ??= start(options).catch((error) => {
    // The next request tries again, by when the routes file may be fixed.
    holder[SLOT] = undefined;
    throw error;
  });
  return holder[SLOT];
}

async function start(options: GatewayOptions | undefined): Promise<Gateway> {
  const gateway = await createGateway(options);
  // Flushed and not closed, since work that the app has put off with `after` may still call it.
  beforeNextExits(() => gateway.flush());
  return gateway;
}

export function runningGateway(): Promise<Gateway> | undefined {
  return holder[SLOT];
}
