const TICK = 20;
/** Even while the queue is moving, no command may wait longer than this many timeouts. */
const BACKLOG_FACTOR = 10;

interface Wait {
  since: number;
  reject(error: Error): void;
}

/**
 * Detects a connection that has stopped answering, without mistaking this process's own load for that.
 * Its clock counts only time in which the event loop was running, and so able to read the socket. It times
 * the command at the head of the queue, so a long queue that is moving does not count as a fault.
 */
export class Watchdog {
  readonly #timeout: number;
  readonly #onSilence: () => void;
  readonly #waits = new Set<Wait>();
  #timer: NodeJS.Timeout | undefined;
  #lastTick = 0;
  #clock = 0;
  #head: Wait | undefined;
  #headSince = 0;

  constructor(timeout: number, onSilence: () => void) {
    this.#timeout = timeout;
    this.#onSilence = onSilence;
  }

  watch<T>(answer: Promise<T>): Promise<T> {
    if (!this.#timer) {
      this.#lastTick = performance.now();
      this.#timer = setInterval(() => this.#tick(), TICK);
    }
    return new Promise((resolve, reject) => {
      const wait = { since: this.#clock, reject };
      this.#waits.add(wait);
      answer.then(resolve, reject).then(() => this.#waits.delete(wait));
    });
  }

  rejectAll(error: Error): void {
    for (const wait of this.#waits) wait.reject(error);
    this.#waits.clear();
    this.#stopTimer();
  }

  #tick(): void {
    const now = performance.now();
    this.#clock += Math.min(now - this.#lastTick, 2 * TICK);
    this.#lastTick = now;
    const [head] = this.#waits;
    if (!head) {
      this.#stopTimer();
      return;
    }
    if (head !== this.#head) {
      this.#head = head;
      this.#headSince = this.#clock;
    }
    const stuck = this.#clock - this.#headSince >= this.#timeout;
    const isBacklogged = this.#clock - head.since >= this.#timeout * BACKLOG_FACTOR;
    if (stuck || isBacklogged) {
      // Node runs timers before it reads sockets, so let it read once more before giving up.
      setImmediate(() => {
        if (this.#waits.has(head)) this.#onSilence();
      });
    }
  }

  #stopTimer(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
