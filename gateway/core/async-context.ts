import { AsyncResource } from 'node:async_hooks';

/**
 * Binds `callback` to the current async context, where a host keeps a request's trace and `AsyncLocalStorage`
 * values. `AsyncResource.bind` does the same at many times the cost.
 */
export function inThisContext<Args extends unknown[]>(callback: (...args: Args) => void) {
  const context = new AsyncResource('Postern');
  return (...args: Args): void => context.runInAsyncScope(callback, undefined, ...args);
}
