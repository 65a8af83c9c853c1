import type { Call, Guard, MaybePromise, Reply } from './call.ts';

/** Runs guards in order until one answers, staying synchronous for as long as they do. */
export function chainGuards(guards: Guard[]): Guard {
  const runFrom = (start: number, call: Call): MaybePromise<Reply | undefined> => {
    for (let index = start; index < guards.length; index++) {
      const answer = guards[index]?.(call);
      if (answer instanceof Promise) return answer.then((reply) => reply ?? runFrom(index + 1, call));
      if (answer) return answer;
    }
    return undefined;
  };
  return (call) => runFrom(0, call);
}

/** Like `then`, for a value that may not be a promise. It stays synchronous if the value is not one. */
export function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}
