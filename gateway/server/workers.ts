import cluster, { type Worker } from 'node:cluster';
import { GatewayError } from '../core/errors.ts';
import type { Snapshot } from '../public/snapshot.ts';
import { mergeSnapshots, withExitedWorkers } from '../telemetry/merge.ts';

type Message =
  | { postern: 'ready'; url: string }
  /**
   * A request for metrics. A worker asks the primary for the whole node's, and the primary asks each worker
   * for its own.
   */
  | { postern: 'ask'; id: number }
  | { postern: 'figures'; id: number; snapshot: Snapshot | undefined };

const WORKER_TIMEOUT = 3000;
const RESTART_DELAY = { least: 250, most: 8000 };
/** How long after the grace period a worker may take to exit. */
const EXIT_MARGIN = 2000;

function isMessage(value: unknown): value is Message {
  return typeof value === 'object' && value !== null && 'postern' in value;
}

/**
 * One end of the channel between the primary and a worker. Either end may ask the other for a snapshot of
 * metrics.
 */
class Channel {
  /** The last snapshot that the other end sent. */
  latest: Snapshot | undefined;
  readonly #send: (message: Message) => void;
  readonly #pending = new Map<number, (snapshot: Snapshot | undefined) => void>();
  #lastId = 0;

  constructor(send: (message: Message) => void) {
    this.#send = send;
  }

  ask(timeout: number): Promise<Snapshot | undefined> {
    const id = ++this.#lastId;
    return new Promise((resolve) => {
      const settle = (snapshot?: Snapshot) => {
        clearTimeout(timer);
        this.#pending.delete(id);
        resolve(snapshot);
      };
      const timer = setTimeout(settle, timeout);
      this.#pending.set(id, settle);
      this.#send({ postern: 'ask', id });
    });
  }

  async receive(message: unknown, figures: () => Promise<Snapshot | undefined>): Promise<void> {
    if (!isMessage(message)) return;
    if (message.postern === 'figures') {
      this.latest = message.snapshot;
      this.#pending.get(message.id)?.(message.snapshot);
    }
    if (message.postern === 'ask')
      this.#send({ postern: 'figures', id: message.id, snapshot: await figures() });
  }
}

/** Keeps `count` workers running and passes signals on. Resolves with the exit code once they have all stopped. */
export function superviseWorkers(
  count: number,
  grace: number,
  onReady: (url: string) => void,
): Promise<number> {
  const running = new Set<Worker>();
  const ready = new Map<Worker, Channel>();
  let started = false;
  let exitCode: number | undefined;
  let departed: Snapshot | undefined;
  let restartDelay = RESTART_DELAY.least;

  // If any worker fails to answer, give no snapshot. A partial one would look as if counters had been reset.
  const wholeNode = async () => {
    // Read this before asking, so that a worker that answers and then dies is not counted twice.
    const past = departed;
    const answers = await Promise.all([...ready.values()].map((channel) => channel.ask(WORKER_TIMEOUT)));
    const snapshots = answers.filter((snapshot) => snapshot !== undefined);
    if (snapshots.length === 0 || snapshots.length < answers.length) return undefined;
    const live = snapshots.reduce(mergeSnapshots);
    return past ? withExitedWorkers(live, past) : live;
  };

  return new Promise((resolve) => {
    const stop = (code: number, signal: NodeJS.Signals) => {
      exitCode ??= code;
      for (const worker of running) worker.process.kill(signal);
      if (running.size === 0) resolve(exitCode);
      setTimeout(() => {
        console.error('A worker did not stop in time, and was killed.');
        exitCode = 1;
        for (const worker of running) worker.process.kill('SIGKILL');
      }, grace + EXIT_MARGIN).unref();
    };
    const fork = () => {
      if (exitCode !== undefined) return;
      // glibc reads this variable only at start-up. Without it, each of sharp's threads keeps its own heap.
      const worker = cluster
        .fork({ MALLOC_ARENA_MAX: process.env.MALLOC_ARENA_MAX || '1' })
        .on('error', () => {});
      const channel = new Channel((message) => worker.send(message));
      running.add(worker);
      worker.on('message', (message: unknown) => {
        void channel.receive(message, wholeNode);
        if (!isMessage(message) || message.postern !== 'ready') return;
        ready.set(worker, channel);
        if (started) return;
        // Start the other workers only once the first is ready, so that a port in use is reported once.
        if (ready.size === 1) for (let more = 1; more < count; more++) fork();
        started = ready.size === count;
        if (started) onReady(message.url);
      });
      worker.on('exit', (code, signal) => {
        running.delete(worker);
        const hadStarted = ready.delete(worker);
        if (channel.latest)
          departed = departed ? withExitedWorkers(channel.latest, departed) : channel.latest;
        if (exitCode !== undefined) {
          if (running.size === 0) resolve(exitCode);
        } else if (started) {
          console.error(`A worker stopped (${signal ?? `exit code ${code}`}); starting another.`);
          // Back off if the worker could not start, as with a broken routes file, so that restarts do not
          // keep a core busy.
          restartDelay = hadStarted ? RESTART_DELAY.least : Math.min(restartDelay * 2, RESTART_DELAY.most);
          setTimeout(fork, restartDelay);
        } else stop(1, 'SIGINT');
      });
    };
    for (const signal of ['SIGTERM', 'SIGINT'] as const) process.on(signal, () => stop(0, signal));
    process.on('SIGHUP', () => {
      for (const worker of ready.keys()) worker.process.kill('SIGHUP');
    });
    fork();
  });
}

/** Connects a worker to the primary, to exchange metrics and report that it is ready. */
export function joinWorkers(count: number) {
  const send = (message: Message) => void process.send?.(message, undefined, {}, () => {});
  const channel = new Channel(send);
  return {
    count,
    async snapshot(): Promise<Snapshot> {
      const snapshot = await channel.ask(WORKER_TIMEOUT + 1000);
      if (snapshot) return snapshot;
      throw new GatewayError('overloaded', 'A worker did not report its figures in time.');
    },
    ready(url: string, ownFigures: () => Promise<Snapshot>): void {
      process.on('message', (message) => void channel.receive(message, ownFigures));
      send({ postern: 'ready', url });
    },
  };
}
