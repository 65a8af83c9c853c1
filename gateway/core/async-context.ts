import { AsyncResource } from 'node:async_hooks';

/**
 * Ties `callback` to the async context that is current now, whichever is current when it is called. A host
 * keeps a request's trace and its `AsyncLocalStorage` values there. `AsyncResource.bind` does the same at many
 * times the cost.
 */
export function inThisContext<Args extends unknown[]>(callback: (...args: Args) => void) {
  const context = new AsyncResource('Postern');
  return (...args: Args): void => context.runInAsyncScope(callback, undefined, ...args);
}
