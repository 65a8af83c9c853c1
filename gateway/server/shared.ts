import { processSlot } from '../core/process-wide.ts';
import { createGateway, type Gateway } from '../gateway.ts';
import type { GatewayOptions } from '../public/gateway.ts';
import { bundledFunctions } from './bundled-functions.ts';
import { beforeNextExits } from './next-shutdown.ts';

// Next loads a module once for each bundle and again on hot reload, but all copies must share one gateway.
const slot = processSlot<Promise<Gateway>>('gateway');

/** The process's one gateway. `options` count only for the call that starts it. */
export function sharedGateway(options?: GatewayOptions): Promise<Gateway> {
  slot.value ??= start(options).catch((error) => {
    // Let the next request try again, since the routes file may be fixed by then.
    slot.value = undefined;
    throw error;
  });
  return slot.value;
}

async function start(options: GatewayOptions | undefined): Promise<Gateway> {
  const gateway = await createGateway({ ...(await bundledFunctions()), ...options });
  // Flush the gateway but leave it open, since work that the app has deferred with `after` may still call it.
  beforeNextExits(() => gateway.flush());
  return gateway;
}

/** The test gateways that are open, oldest first. */
const testGateways: Promise<Gateway>[] = [];
let displaced: Promise<Gateway> | undefined;

/** Makes a test's gateway the shared one. Returns a function that undoes this. */
export function useAsShared(gateway: Gateway): () => void {
  const own = Promise.resolve(gateway);
  if (testGateways.length === 0) displaced = slot.value;
  testGateways.push(own);
  slot.value = own;
  return () => {
    if (!testGateways.includes(own)) return;
    testGateways.splice(testGateways.indexOf(own), 1);
    slot.value = testGateways.at(-1) ?? displaced;
  };
}

export function runningGateway(): Promise<Gateway> | undefined {
  return slot.value;
}
