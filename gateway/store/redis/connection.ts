import { messageOf } from '../../core/errors.ts';
import { type Client, createClient, describeFailure, mastersOf, tagsForMasters } from './client.ts';
import type { MakeRoom } from './make-room.ts';
import type { Script } from './script.ts';
import type { RedisUrl } from './url.ts';
import { Watchdog } from './watchdog.ts';

const CONNECT_TIMEOUT = 3000;
/** How often the cache is evicted for one refused command. Each round frees about a quarter of the cache. */
const MAX_EVICTION_ROUNDS = 64;

type Argument = string | number | Buffer;

interface Hooks {
  onEnd?(reason: Error): void;
  /** Frees memory when a full Redis refuses a command. The command is then sent again. */
  makeRoom?: MakeRoom;
}

/** Whether Redis refused a command for lack of memory. Nothing has been written then, so it is safe to resend. */
const isOutOfMemory = (error: unknown) => messageOf(error).includes('OOM command not allowed');

/**
 * One connection to Redis, which is never reopened. When it ends, all its pending commands are rejected at
 * once.
 */
export class Connection {
  /** Why the connection ended, once it has. */
  failure: Error | undefined;
  /** Resolves when the connection is ready for commands, or has ended. */
  readonly opened: Promise<void>;
  readonly #client: Client;
  readonly #watchdog: Watchdog;
  readonly #hooks: Hooks;
  readonly #sentScripts = new Set<Script>();
  #ready = false;
  #makingRoom: Promise<boolean> | undefined;
  #tags: string[] | undefined;
  #stopOpening = () => {};

  constructor(redisUrl: RedisUrl, timeout: number, hooks: Hooks = {}) {
    this.#hooks = hooks;
    this.#watchdog = new Watchdog(timeout, () => this.end(`No answer within ${timeout} ms.`));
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

  /** Sends a command. Strings in the reply come as Buffers. */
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

  /**
   * Batches the commands that `send` issues into one write for each master. An ioredis pipeline cannot span
   * masters.
   */
  together(send: () => void): void {
    const sockets = mastersOf(this.#client).flatMap((master) => master.stream ?? []);
    for (const socket of sockets) socket.cork();
    send();
    for (const socket of sockets) socket.uncork();
  }

  end(reason: unknown): void {
    if (this.failure) return;
    // Only the message is kept, since ioredis attaches the failed command and its arguments to its errors.
    this.failure = new Error(describeFailure(reason));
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
      // Commands that were refused at the same time share one eviction.
      this.#makingRoom ??= makeRoom((...call) => this.#send(...call)).finally(() => {
        this.#makingRoom = undefined;
      });
      const freedSome = await this.#makingRoom;
      try {
        // Retry even if nothing was freed here, since another node may have just made room.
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
    // A Cluster client connects to each master on first use. Pinging now keeps that delay out of the first request.
    await Promise.all(mastersOf(this.#client).map((master) => master.ping()));
    this.#ready = true;
  }
}
