import { messageOf } from '../../core/errors.ts';
import { type Client, createClient, explain, mastersOf, tagsForMasters } from './client.ts';
import type { MakeRoom } from './make-room.ts';
import type { Script } from './script.ts';
import type { RedisUrl } from './url.ts';
import { Watchdog } from './watchdog.ts';

const CONNECT_TIMEOUT = 3000;
/** How often one call may have room made for it. Each time frees about a quarter of the cache. */
const MAX_EVICTION_ROUNDS = 64;

type Argument = string | number | Buffer;

interface Hooks {
  onEnd?(reason: Error): void;
  /** With it, a call that a full Redis refuses is sent again once there is room. */
  makeRoom?: MakeRoom;
}

/** Redis refuses a command, or a script's first write, so nothing of the call has taken effect. */
const isOutOfMemory = (error: unknown) => messageOf(error).includes('OOM command not allowed');

/** One life of a client. When it ends, every call that waits on it is rejected at once. */
export class Connection {
  /** Why it ended, once it has. */
  failure: Error | undefined;
  /** Resolves when it is ready for calls or has ended. */
  readonly opened: Promise<void>;
  readonly #client: Client;
  readonly #watchdog: Watchdog;
  readonly #hooks: Hooks;
  readonly #sentScripts = new Set<Script>();
  #ready = false;
  #makingRoom: Promise<boolean> | undefined;
  #tags: string[] | undefined;
  #stopOpening = () => {};

  constructor(redisUrl: RedisUrl, patience: number, hooks: Hooks = {}) {
    this.#hooks = hooks;
    this.#watchdog = new Watchdog(patience, () => this.end(`No answer within ${patience} ms.`));
    this.#client = createClient(redisUrl);
    this.#client.on('error', (error) => this.end(error));
    this.#client.on('end', () => this.end('The connection was closed.'));
    this.#client.on('refresh', () => {
      this.#tags = undefined;
    });
    const timer = setTimeout(() => this.end(`Not connected after ${CONNECT_TIMEOUT} ms.`), CONNECT_TIMEOUT);
    this.opened = new Promise<void>((resolve) => {
      this.#stopOpening = resolve;
      this.#open().then(resolve, (error) => this.end(error));
    }).then(() => clearTimeout(timer));
  }

  get usable(): boolean {
    return this.#ready && !this.failure;
  }

  /** One hash tag for each master. */
  get tags(): string[] {
    this.#tags ??= tagsForMasters(this.#client);
    return this.#tags;
  }

  /** Strings in the reply come as Buffers. */
  call(command: string, args: Argument[]): Promise<unknown> {
    return this.#send(command, args).catch((error) => this.#retryIfFull(command, args, error));
  }

  run(script: Script, keys: string[], args: Argument[] = []): Promise<unknown> {
    const rest = [keys.length, ...keys, ...args];
    const inFull = () => this.call('eval', [script.source, ...rest]);
    if (!this.#sentScripts.has(script)) {
      this.#sentScripts.add(script);
      return inFull();
    }
    return this.call('evalsha', [script.sha, ...rest]).catch((error) => {
      if (messageOf(error).startsWith('NOSCRIPT')) return inFull();
      throw error;
    });
  }

  /** The calls that `send` makes leave in one write for each master. ioredis's pipelines cannot span two. */
  together(send: () => void): void {
    const sockets = mastersOf(this.#client).flatMap((master) => master.stream ?? []);
    for (const socket of sockets) socket.cork();
    send();
    for (const socket of sockets) socket.uncork();
  }

  end(reason: unknown): void {
    if (this.failure) return;
    // Only the message is kept: ioredis hangs the failed command, with its arguments, on its errors.
    this.failure = new Error(explain(reason));
    this.#hooks.onEnd?.(this.failure);
    this.#stopOpening();
    this.#watchdog.rejectAll(this.failure);
    this.#client.disconnect();
  }

  #send(command: string, args: Argument[]): Promise<unknown> {
    if (this.failure) return Promise.reject(this.failure);
    return this.#watchdog.watch(this.#client.callBuffer(command, args));
  }

  async #retryIfFull(command: string, args: Argument[], refusal: unknown): Promise<unknown> {
    const { makeRoom } = this.#hooks;
    let error = refusal;
    for (let round = 0; makeRoom && isOutOfMemory(error) && round < MAX_EVICTION_ROUNDS; round++) {
      // Calls that were refused together share one eviction.
      this.#makingRoom ??= makeRoom((...call) => this.#send(...call)).finally(() => {
        this.#makingRoom = undefined;
      });
      const freedSome = await this.#makingRoom;
      try {
        // Sent even if nothing was left to free, since another node may have just made the room.
        return await this.#send(command, args);
      } catch (next) {
        if (!freedSome) throw next;
        error = next;
      }
    }
    throw error;
  }

  async #open(): Promise<void> {
    await this.#client.connect();
    // A Cluster dials each master on first use, which must not be charged to a request.
    await Promise.all(mastersOf(this.#client).map((master) => master.ping()));
    this.#ready = true;
  }
}
