import { finished, Readable } from 'node:stream';
import type { MaybePromise, Reply } from './call.ts';

export interface BodyWatcher {
  /** Sees each chunk as it is passed on. The next one waits for a promise, which must not reject. */
  onChunk?(chunk: Buffer): MaybePromise<void>;
  /** Called once. The end of a whole body waits for it, and a rejection breaks the body off. */
  onEnd(isWhole: boolean): MaybePromise<void>;
}

/**
 * The same reply, with a body that tells `watcher` how it goes. What `onEnd` does is done before the caller can
 * tell that the reply is complete, and so before that caller's next request.
 */
export function watchBody(reply: Reply, source: Readable, watcher: BodyWatcher): Reply {
  return { ...reply, body: new WatchedBody(source, Number(reply.headers['content-length']), watcher) };
}

/** Not a Transform, whose writable side would add a tenth to the cost of each chunk. */
class WatchedBody extends Readable {
  readonly #source: Readable;
  readonly #watcher: BodyWatcher;
  /** Of the announced length. NaN if there is none. */
  #bytesToCome: number;
  /** A caller who knows the length takes the last chunk for the end, so that chunk waits as the end does. */
  #lastChunk: Buffer | undefined;
  #isWatcherBusy = false;
  #isFull = false;
  #hasEnded = false;

  constructor(source: Readable, length: number, watcher: BodyWatcher) {
    super();
    this.#source = source;
    this.#watcher = watcher;
    this.#bytesToCome = length;
    // It can fail before its reader arrives, who then finds the error on the stream.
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
