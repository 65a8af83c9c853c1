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
/** A wait of this share of the route's timeout, and this many milliseconds, is to blame for a timeout. */
const HARMFUL_WAIT = { share: 0.1, atLeast: 50 };
/** In milliseconds: what a light job may take, and how long a route's light jobs queue after one took more. */
const LIGHT_JOB = { under: 1, distrustedFor: 1000 };

const tooBusy = () =>
  new GatewayError('overloaded', 'The gateway is too busy to answer this request in time.');

/** One route's way into the work queue. It refuses with 503 the work that could not be done in time. */
export class RouteWork {
  readonly #queue: WorkQueue;
  readonly #timeout: number;
  /** Requests that have yet to call an upstream. A flood of small requests piles up here. */
  readonly #starts = new Lane();
  /** Parsing, shaping and validating. */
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
   * Runs `job` at once if the CPU is free, and otherwise in its turn. `deadline` is given where the job belongs
   * to one step or one shared fetch.
   */
  run<T>(call: Call, job: () => MaybePromise<T>, deadline = call.deadline): MaybePromise<T> {
    if (this.#queue.isFree) return this.#queue.runNow(job);
    return this.#enqueue(this.#jobs, deadline, call.effects.possible > 0, job);
  }

  /**
   * Runs a job that usually takes microseconds, such as a route's `require`. It skips the queue, so that a cache
   * hit behind it never waits. A caller's input can make it slow, though, and it then queues like any other job.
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
   * Turns the route's 504 into a 503 while the queue has been holding the route up. It goes by the route and
   * not by the request, since a request can also lose its time in waiting for another's shared fetch.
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

  /** A refusal invites the caller to repeat a write, so a request that `hasWritten` goes first and waits to the end. */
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
      // Without this, the job would run in the trace of whichever request woke the queue.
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
