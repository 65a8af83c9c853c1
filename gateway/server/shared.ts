import { processSlot } from '../core/process-wide.ts';
import { createGateway, type Gateway } from '../gateway.ts';
import type { GatewayOptions } from '../public/gateway.ts';
import { bundledFunctions } from './bundled-functions.ts';
import { beforeNextExits } from './next-shutdown.ts';

// Next loads a module once for each bundle and again on hot reload, but pools, limits and cache must be one.
const slot = processSlot<Promise<Gateway>>('gateway');

/** The process's one gateway. `options` count only for the call that starts it. */
export function sharedGateway(options?: GatewayOptions): Promise<Gateway> {
  slot.value ??= start(options).catch((error) => {
    // The next request tries again, by when the routes file may be fixed.
    slot.value = undefined;
    throw error;
  });
  return slot.value;
}

async function start(options: GatewayOptions | undefined): Promise<Gateway> {
  const gateway = await createGateway({ ...(await bundledFunctions()), ...options });
  // Flushed and not closed, since work that the app has put off with `after` may still call it.
  beforeNextExits(() => gateway.flush());
  return gateway;
}

/** Those that tests have open, in the order in which they were made. */
const lent: Promise<Gateway>[] = [];
let displaced: Promise<Gateway> | undefined;

/** Makes a test's gateway the process's one. Gives the way to undo that. */
export function useAsShared(gateway: Gateway): () => void {
  const own = Promise.resolve(gateway);
  if (lent.length === 0) displaced = slot.value;
  lent.push(own);
  slot.value = own;
  return () => {
    if (!lent.includes(own)) return;
    lent.splice(lent.indexOf(own), 1);
    slot.value = lent.at(-1) ?? displaced;
  };
}

export function runningGateway(): Promise<Gateway> | undefined {
  return slot.value;
}
