import { Readable } from 'node:stream';

/** Like `Readable.fromWeb`, but takes any host's streams, and fails on a chunk that is not bytes or text. */
export function toNodeStream(source: ReadableStream<Uint8Array>): Readable {
  const reader = source.getReader();
  const next = async (): Promise<Uint8Array | null> => {
    for (;;) {
      const { done, value } = await reader.read();
      if (done) return null;
      // Skip an empty chunk, after which Node would not ask for more.
      if (value.length !== 0) return value;
    }
  };
  return new Readable({
    read() {
      next()
        .then((chunk) => this.push(chunk))
        .catch((error) => this.destroy(error ?? new Error('The stream failed.')));
    },
    destroy(error, done) {
      // Not awaited, since the source's own code may never finish cancelling.
      reader.cancel(error ?? undefined).catch(() => {});
      done(error);
    },
  });
}

/** Replaces `Readable.toWeb`, which on Node 20 can throw from a listener if a flowing stream is cancelled. */
export function toWebStream(source: Readable): ReadableStream<Uint8Array> {
  const chunks = source[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const next = await chunks.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
    cancel: () => void source.destroy(),
  });
}
