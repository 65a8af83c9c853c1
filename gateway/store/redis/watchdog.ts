const TICK = 20;
/** However steadily answers come, none may take longer than this many times the patience. */
const BACKLOG_FACTOR = 10;

interface Wait {
  since: number;
  reject(error: Error): void;
}

/**
 * Notices that a connection has stopped answering, without mistaking our own load for that. Its clock counts
 * only time in which the event loop was turning, and so reading its sockets; and it times the call at the head
 * of the queue, so a long queue that is moving is no fault.
 */
export class Watchdog {
  readonly #patience: number;
  readonly #onSilence: () => void;
  readonly #waits = new Set<Wait>();
  #timer: NodeJS.Timeout | undefined;
  #lastTick = 0;
  #clock = 0;
  #head: Wait | undefined;
  #headSince = 0;

  constructor(patience: number, onSilence: () => void) {
    this.#patience = patience;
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
    this.#rest();
  }

  #tick(): void {
    const now = performance.now();
    this.#clock += Math.min(now - this.#lastTick, 2 * TICK);
    this.#lastTick = now;
    const [head] = this.#waits;
    if (!head) {
      this.#rest();
      return;
    }
    if (head !== this.#head) {
      this.#head = head;
      this.#headSince = this.#clock;
    }
    const stuck = this.#clock - this.#headSince >= this.#patience;
    if (stuck || this.#clock - head.since >= this.#patience * BACKLOG_FACTOR) {
      // Timers run before sockets are read, so the answer may be there already.
      setImmediate(() => {
        if (this.#waits.has(head)) this.#onSilence();
      });
    }
  }

  #rest(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
