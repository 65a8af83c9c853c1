import { setImmediate as nextTurn } from 'node:timers/promises';

/** Simulated time. As in Node's event loop, the timers that a stall made late run before any socket is read. */
export class Clock {
  now = 0;
  /** Soonest first. */
  #events = [];

  get pendingEvents() {
    return this.#events.length;
  }

  /** Takes the place of the process's clock, timers and `Math.random`. Returns the way to put them back. */
  install(random) {
    const cancel = (event) => this.cancel(event);
    const timer = (run, delay, repeats) => {
      const wait = Math.max(1, Math.ceil(delay));
      return this.#add({ at: this.now + wait, run, isTimer: true, every: repeats && wait });
    };
    const replacements = [
      [performance, 'now', () => this.now],
      [Math, 'random', random],
      [globalThis, 'setTimeout', (run, delay) => timer(run, delay, false)],
      [globalThis, 'setInterval', (run, delay) => timer(run, delay, true)],
      [globalThis, 'clearTimeout', cancel],
      [globalThis, 'clearInterval', cancel],
    ];
    const originals = replacements.map(([owner, name]) => [owner, name, owner[name]]);
    const assign = (entries) => {
      for (const [owner, name, value] of entries) owner[name] = value;
    };
    assign(replacements);
    return () => assign(originals);
  }

  /** Has something arrive from the network. */
  after(delay, run) {
    return this.#add({ at: this.now + delay, run, isTimer: false });
  }

  sleep(duration) {
    return new Promise((resolve) => this.after(duration, resolve));
  }

  cancel(event) {
    const index = this.#events.indexOf(event);
    if (index !== -1) this.#events.splice(index, 1);
  }

  /** Blocks the event loop. */
  stall(duration) {
    this.now += duration;
  }

  /** Runs events until `work` ends, or until `limit`. Time stands still while `isBusy()`, as when Redis is asked. */
  async run(work, { limit, isBusy }) {
    let hasEnded = false;
    const end = () => {
      hasEnded = true;
    };
    work.then(end, end);
    for (;;) {
      do await nextTurn();
      while (await isBusy());
      if (hasEnded) return work;
      if (this.#events.length === 0 || this.now > limit) throw new Error('A request never ended.');
      this.#runNext();
    }
  }

  #runNext() {
    const lateTimer = this.#events.find(({ at, isTimer }) => isTimer || at > this.now);
    const event = lateTimer?.at <= this.now ? lateTimer : this.#events[0];
    this.cancel(event);
    this.now = Math.max(this.now, event.at);
    if (event.every) this.#add(Object.assign(event, { at: this.now + event.every }));
    event.run();
  }

  #add(event) {
    event.unref ??= () => event;
    const later = this.#events.findIndex(({ at }) => at > event.at);
    this.#events.splice(later === -1 ? this.#events.length : later, 0, event);
    return event;
  }
}
