import { type Duplex, Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { batched } from '../core/batching.ts';
import { brokenBody, EMPTY } from '../core/body.ts';
import type { HeaderMap, Reply } from '../core/call.ts';
import { ABANDONED, type Deadline } from '../core/deadline.ts';

type Controller = Dispatcher.DispatchController;

/**
 * Makes one HTTP exchange. A body that arrives together with its headers, as most API replies do, is returned
 * as a Buffer, which saves the cost of a stream. Any other is a stream with backpressure.
 */
export function exchange(
  dispatcher: Dispatcher,
  options: Dispatcher.DispatchOptions,
  deadline: Deadline,
): Promise<Reply> {
  return new Promise((resolve, reject) => {
    if (deadline.reason) reject(deadline.reason);
    else dispatcher.dispatch(options, new ExchangeHandler(deadline, resolve, reject));
  });
}

const HIGH_WATER = 64 * 1024;

class ExchangeHandler implements Dispatcher.DispatchHandler {
  readonly #deadline: Deadline;
  readonly #resolve: (reply: Reply) => void;
  readonly #reject: (error: Error) => void;
  readonly #stopListening: () => void;
  #controller: Controller | undefined;
  #chunks: Buffer[] = [];
  #held = 0;
  #answered = false;
  #stream: Readable | undefined;
  #state: 'running' | 'complete' | 'failed' = 'running';

  constructor(deadline: Deadline, resolve: (reply: Reply) => void, reject: (error: Error) => void) {
    this.#deadline = deadline;
    this.#resolve = resolve;
    this.#reject = reject;
    this.#stopListening = deadline.onAbort((reason) => {
      reject(reason);
      this.#controller?.abort(reason);
    });
  }

  onRequestStart(controller: Controller): void {
    this.#controller = controller;
    // undici cannot withdraw a request while it is connecting, so it is stopped here, before it is sent.
    if (this.#deadline.reason) controller.abort(this.#deadline.reason);
  }

  onRequestUpgrade(_: Controller, status: number, headers: HeaderMap, socket: Duplex): void {
    this.#stopListening();
    this.#resolve({ status, headers, body: socket.on('error', () => {}) });
  }

  onResponseStart(controller: Controller, status: number, headers: HeaderMap): void {
    if (status < 200) return;
    this.#answered = true;
    // Wait until the parser has finished with the bytes already received, which may include the whole body.
    batched(() => {
      if (this.#state === 'failed') return;
      this.#stopListening();
      if (this.#deadline.reason) return;
      const body = this.#state === 'complete' ? joined(this.#chunks) : this.#openStream(controller);
      this.#resolve({ status, headers, body });
    });
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    if (this.#stream) {
      if (!this.#stream.push(chunk)) controller.pause();
      return;
    }
    this.#chunks.push(chunk);
    this.#held += chunk.length;
    if (this.#held > HIGH_WATER) controller.pause();
  }

  onResponseEnd(): void {
    this.#state = 'complete';
    this.#stream?.push(null);
  }

  onResponseError(_: Controller, error: Error): void {
    this.#state = 'failed';
    this.#stopListening();
    if (this.#stream) this.#stream.destroy(error);
    // Drop the error's code once a reply has begun, or it would look like an idle connection closing and be
    // retried.
    else this.#reject(this.#answered ? brokenBody(new Error(error.message)) : error);
  }

  #openStream(controller: Controller): Readable {
    const stream = new Readable({
      highWaterMark: HIGH_WATER,
      read: () => controller.resume(),
      destroy: (error, done) => {
        if (this.#state === 'running') controller.abort(error ?? ABANDONED);
        done(error);
      },
    });
    // The stream can fail before it has a reader. This listener prevents a crash, and the reader still sees
    // the error.
    stream.on('error', () => {});
    for (const chunk of this.#chunks.splice(0)) stream.push(chunk);
    this.#stream = stream;
    return stream;
  }
}

function joined(chunks: Buffer[]): Buffer {
  return chunks.length > 1 ? Buffer.concat(chunks) : (chunks[0] ?? EMPTY);
}
