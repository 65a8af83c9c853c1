import { AsyncResource } from 'node:async_hooks';
import type { Call, MaybePromise, Reply, Responder } from './call.ts';
import type { Deadline } from './deadline.ts';
import { GatewayError, isGatewayError } from './errors.ts';
import { type Job, Lane } from './work-lane.ts';
import type { WorkQueue } from './work-queue.ts';

export const MAX_WAITING_JOBS = 10_000;
/** A new request is refused if it would wait for more than this share of its time. Its upstreams need the rest. */
const ADMITTED_WAIT = 0.5;
/** A job waits for no more than this share of the time that its request has left. */
const LONGEST_WAIT = 0.8;
/**
 * A wait in the queue gets the blame for a timeout if it exceeds both this share of the timeout and this many
 * milliseconds.
 */
const HARMFUL_WAIT = { share: 0.1, atLeast: 50 };
/**
 * If a light job takes `under` milliseconds or more, the route's light jobs are queued for the next
 * `distrustedFor`.
 */
const LIGHT_JOB = { under: 1, distrustedFor: 1000 };

const tooBusy = () =>
  new GatewayError('overloaded', 'The gateway is too busy to answer this request in time.');

/** One route's access to the work queue. It answers 503 for work that could not be done in time. */
export class RouteWork {
  readonly #queue: WorkQueue;
  readonly #timeout: number;
  /** Requests that have yet to call an upstream. A flood of small requests piles up here. */
  readonly #starts = new Lane();
  /** Jobs that parse, shape and validate. */
  readonly #jobs = new Lane();
  #lastHarmfulWaitAt = -Infinity;
  #queuesLightJobsUntil = -Infinity;

  constructor(queue: WorkQueue, timeout: number) {
    this.#queue = queue;
    this.#timeout = timeout;
  }

  /** Refuses a new request whose jobs would wait too long. */
  admit(deadline: Deadline): void {
    const wait = this.#starts.expectedWait() + this.#jobs.expectedWait();
    if (wait > 0 && wait > deadline.remaining() * ADMITTED_WAIT) throw tooBusy();
  }

  /** Admits a request, and calls `begin` in its turn. */
  start<T>(deadline: Deadline, begin: () => Promise<T>): Promise<T> {
    if (this.#queue.isFree) return this.#queue.runNow(begin);
    this.admit(deadline);
    return this.#enqueue(this.#starts, deadline, false, begin);
  }

  /**
   * Runs `job` at once if the CPU is free, and otherwise queues it. Pass `deadline` if the job belongs to one
   * step or one shared fetch.
   */
  run<T>(call: Call, job: () => MaybePromise<T>, deadline = call.deadline): MaybePromise<T> {
    if (this.#queue.isFree) return this.#queue.runNow(job);
    return this.#enqueue(this.#jobs, deadline, call.effects.possible > 0, job);
  }

  /**
   * Runs a job that usually takes microseconds, such as a route's `require`. It skips the queue, so that a
   * cache hit never waits. If a caller's input makes it slow, it is queued like any other job for a while.
   */
  runLight<T>(call: Call, job: () => MaybePromise<T>, deadline = call.deadline): MaybePromise<T> {
    const timed = () => {
      const startedAt = performance.now();
      try {
        return job();
      } finally {
        const now = performance.now();
        if (now - startedAt >= LIGHT_JOB.under) this.#queuesLightJobsUntil = now + LIGHT_JOB.distrustedFor;
      }
    };
    return performance.now() < this.#queuesLightJobsUntil ? this.run(call, timed, deadline) : timed();
  }

  /**
   * Turns the route's 504s into 503s while the queue has been delaying the route. This is judged for the
   * whole route, since a request can also lose its time waiting for another request's shared fetch.
   */
  withOverloadErrors(respond: Responder): Responder {
    const blame = (error: unknown): Reply => {
      const isTimeout = isGatewayError(error) && error.code === 'upstream_timeout';
      const wasHeldUp = performance.now() - this.#lastHarmfulWaitAt < this.#timeout;
      throw isTimeout && wasHeldUp ? tooBusy() : error;
    };
    return (call) => {
      const reply = respond(call);
      return reply instanceof Promise ? reply.catch(blame) : reply;
    };
  }

  /**
   * Queues a job. A request that `hasWritten` goes first and waits to its deadline, since a 503 would invite
   * a repeat of the write.
   */
  #enqueue<T>(lane: Lane, deadline: Deadline, hasWritten: boolean, work: () => MaybePromise<T>): Promise<T> {
    if (deadline.reason) return Promise.reject(deadline.reason);
    const queuedAt = performance.now();
    const remaining = deadline.remaining();
    const dueAt = hasWritten ? queuedAt : queuedAt + remaining;
    const longestWait = hasWritten ? Infinity : remaining * LONGEST_WAIT;
    if (lane.length >= MAX_WAITING_JOBS || lane.expectedWait(dueAt) > longestWait) {
      return Promise.reject(tooBusy());
    }

    return new Promise((resolve, reject) => {
      // Keep this request's async context, or the job would run in the trace of whichever request woke the
      // queue.
      const context = new AsyncResource('postern.job');
      const job: Job = {
        dueAt,
        refuseAt: queuedAt + longestWait,
        run: () => {
          stopListening();
          this.#noteWait(queuedAt);
          try {
            resolve(context.runInAsyncScope(work));
          } catch (error) {
            reject(error);
          }
        },
        refuse: () => {
          stopListening();
          this.#noteWait(queuedAt);
          reject(tooBusy());
        },
      };
      const stopListening = deadline.onAbort((reason) => {
        lane.remove(job);
        const isTimeout = reason.code === 'upstream_timeout';
        if (isTimeout) this.#lastHarmfulWaitAt = performance.now();
        reject(isTimeout ? tooBusy() : reason);
      });
      this.#queue.add(lane, job);
    });
  }

  #noteWait(queuedAt: number): void {
    const now = performance.now();
    const harmful = Math.max(this.#timeout * HARMFUL_WAIT.share, HARMFUL_WAIT.atLeast);
    if (now - queuedAt > harmful) this.#lastHarmfulWaitAt = now;
  }
}
