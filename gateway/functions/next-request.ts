import { AsyncLocalStorage } from 'node:async_hooks';

/** Next keeps its current request in storages on `globalThis`, under symbols with these names and its version. */
const NEXT_STORAGE = /^@next\/work(-unit)?-async-storage@/;

/**
 * Runs `work` as if Next had no current request, so that `cookies()`, `headers()` and `gateway.forVisitor()` throw
 * in it. They would otherwise let a cached function read what is not in its key.
 */
export function outsideNextRequest<Result>(work: () => Result): Result {
  let run = work;
  for (const storage of nextStorages()) {
    const inner = run;
    run = () => storage.run(undefined, inner);
  }
  return run();
}

function nextStorages(): AsyncLocalStorage<unknown>[] {
  return Object.getOwnPropertySymbols(globalThis)
    .filter(({ description = '' }) => NEXT_STORAGE.test(description))
    .map((symbol) => Reflect.get(globalThis, symbol))
    .filter((storage) => storage instanceof AsyncLocalStorage);
}
