import { finished, type Readable, Transform, type TransformCallback } from 'node:stream';
import type { MaybePromise, Reply } from './call.ts';

export interface BodyWatcher {
  /** Sees each chunk once it has been passed on. The next one waits for a promise, which must not reject. */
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

class WatchedBody extends Transform {
  readonly #source: Readable;
  readonly #watcher: BodyWatcher;
  /** Of the announced length. NaN if there is none. */
  #bytesToCome: number;
  /** A caller who knows the length takes the last chunk for the end, so that chunk waits as the end does. */
  #lastChunk: Buffer | undefined;
  #hasEnded = false;

  constructor(source: Readable, length: number, watcher: BodyWatcher) {
    super();
    this.#source = source;
    this.#watcher = watcher;
    this.#bytesToCome = length;
    // It can fail before its reader arrives, who then finds the error on the stream.
    this.on('error', () => {});
    finished(source, { writable: false }, (error) => error && this.destroy(error));
    source.pipe(this);
  }

  override _transform(chunk: Buffer, _: string, done: TransformCallback): void {
    this.#bytesToCome -= chunk.length;
    if (this.#bytesToCome === 0) this.#lastChunk ??= chunk;
    else this.push(chunk);
    const seen = this.#watcher.onChunk?.(chunk);
    if (seen) void seen.then(() => done());
    else done();
  }

  override _flush(done: TransformCallback): void {
    this.#end(true).then(() => done(null, this.#lastChunk), done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#source.destroy(error ?? undefined);
    this.#end(false).catch(() => {});
    done(error);
  }

  async #end(isWhole: boolean): Promise<void> {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    await this.#watcher.onEnd(isWhole);
  }
}
