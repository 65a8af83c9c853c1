import { finished, Readable } from 'node:stream';
import type { MaybePromise, Reply } from './call.ts';

export interface BodyWatcher {
  /**
   * Called with each chunk as it is passed on. If it returns a promise, the next chunk waits for it. It must
   * not reject.
   */
  onChunk?(chunk: Buffer): MaybePromise<void>;
  /**
   * Called once, when the body ends or breaks. A whole body's end waits for it, and a rejection breaks the
   * body.
   */
  onEnd(isWhole: boolean): MaybePromise<void>;
}

/**
 * Wraps a reply's body so that `watcher` sees it pass. `onEnd` finishes before the caller can tell that the
 * reply is complete, and so before that caller's next request.
 */
export function watchBody(reply: Reply, source: Readable, watcher: BodyWatcher): Reply {
  return { ...reply, body: new WatchedBody(source, Number(reply.headers['content-length']), watcher) };
}

/**
 * The stream behind `watchBody`. It is not a Transform, whose writable side would add a tenth to each chunk's
 * cost.
 */
class WatchedBody extends Readable {
  readonly #source: Readable;
  readonly #watcher: BodyWatcher;
  /** The bytes that remain of the announced length. NaN if none was announced. */
  #bytesToCome: number;
  /**
   * The last chunk, held back until `onEnd` is done. A caller who knows the length would take it for the end.
   */
  #lastChunk: Buffer | undefined;
  #isWatcherBusy = false;
  #isFull = false;
  #hasEnded = false;

  constructor(source: Readable, length: number, watcher: BodyWatcher) {
    super();
    this.#source = source;
    this.#watcher = watcher;
    this.#bytesToCome = length;
    // The stream can fail before it has a reader. This listener prevents a crash, and the reader still sees
    // the error.
    this.on('error', () => {});
    finished(source, { writable: false }, (error) => (error ? this.destroy(error) : this.#finish()));
    source.on('data', (chunk: Buffer) => this.#pass(chunk));
  }

  override _read(): void {
    this.#isFull = false;
    this.#resumeIfReady();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#source.destroy(error ?? undefined);
    this.#tellOfEnd(false).catch(() => {});
    done(error);
  }

  #pass(chunk: Buffer): void {
    if (this.#hasEnded) return;
    this.#bytesToCome -= chunk.length;
    const seen = this.#watcher.onChunk?.(chunk);
    if (this.#bytesToCome === 0) this.#lastChunk ??= chunk;
    else this.#isFull = !this.push(chunk);
    if (seen) void this.#waitFor(seen);
    if (seen || this.#isFull) this.#source.pause();
  }

  async #waitFor(seen: Promise<void>): Promise<void> {
    this.#isWatcherBusy = true;
    await seen;
    this.#isWatcherBusy = false;
    this.#resumeIfReady();
  }

  #resumeIfReady(): void {
    if (!this.#isFull && !this.#isWatcherBusy) this.#source.resume();
  }

  #finish(): void {
    const end = () => {
      if (this.#lastChunk) this.push(this.#lastChunk);
      this.push(null);
    };
    this.#tellOfEnd(true).then(end, (error) => this.destroy(error));
  }

  async #tellOfEnd(isWhole: boolean): Promise<void> {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    await this.#watcher.onEnd(isWhole);
  }
}
