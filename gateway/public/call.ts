import type { Readable } from 'node:stream';
import type { Scalar } from './config/values.ts';
import type { ErrorCode, FieldError } from './errors.ts';

/** Headers by name. The names are in lower case. */
export type HeaderMap = Record<string, string | string[] | undefined>;

/** A JSON number that a double cannot hold. `String` gives its digits, and `Number` the nearest double. */
interface ExactNumber {
  valueOf(): number;
  toString(): string;
  toJSON(): string | number;
}

type Data = Scalar | null | ExactNumber | Data[] | { [key: string]: Data };

/** A request as its host handed it over. */
export interface Incoming {
  method: string;
  /** Path and query, as sent. */
  url: string;
  headers: HeaderMap;
  /** The socket's address; absent where the host does not reveal it. */
  peer: string | undefined;
  /** True if the app itself is calling, and not on behalf of a visitor. */
  isFromApp?: boolean;
  encrypted: boolean;
  /** Whether this is a WebSocket handshake that the host is able to complete. */
  websocket: boolean;
  /** Opens the request's body. It is undefined if there is no body. */
  openBody: (() => Readable) | undefined;
}

export interface User {
  id: string;
  /** The user's part of a cache key, which keeps users from sharing replies. It holds no credential. */
  cacheKey: string;
  claims: Record<string, Data>;
  /** The token that is sent to an upstream with `credentials: user`. */
  accessToken?: string | undefined;
}

/** A refusal or failure of the gateway's own. Its message is shown to the caller. */
export interface GatewayError extends Error {
  readonly code: ErrorCode;
  readonly status: number;
  readonly title: string;
  readonly extras: {
    cause?: unknown;
    errors?: FieldError[];
    headers?: Record<string, string>;
    retryAfter?: number;
  };
}

/** The time that a request has left, in milliseconds. It also ends when the client leaves. */
export interface Deadline {
  /** Why the deadline was aborted, once it has been. */
  reason: GatewayError | undefined;
  readonly total: number;
  readonly trace: { id: string | undefined } | undefined;
  remaining(): number;
  /** Adds a listener, and returns a function that removes it. */
  onAbort(listener: (reason: GatewayError) => void): () => void;
  abort(reason: GatewayError): void;
  throwIfAborted(): void;
  pause(): void;
  resume(): void;
  race<T>(work: Promise<T>): Promise<T>;
  sleep(duration: number): Promise<void>;
  within<T>(timeout: number, work: (deadline: Deadline) => Promise<T>): Promise<T>;
}

/** A request that has passed the guards of a `local` route, with what they established. */
export interface Call {
  readonly id: string;
  readonly incoming: Incoming;
  readonly method: string;
  /** The whole path as sent, `basePath` included. */
  readonly path: string;
  /** The part of the path that a catch-all matched, as sent, with its leading slash. */
  readonly remainder: string;
  /** The query string, without `?`. */
  search: string;
  /** The request's headers, without the gateway's own cookies. `incoming.headers` still has those. */
  readonly headers: HeaderMap;
  readonly deadline: Deadline;
  /** The client's address once trusted proxies are accounted for. */
  readonly address: string;
  /** Whether the peer is a trusted proxy. */
  readonly proxied: boolean;

  /** The path's parameters: decoded, validated and converted. */
  params: Record<string, Scalar | Scalar[]>;
  /** The query's parameters: validated and converted, with defaults applied. */
  query: Record<string, Scalar | Scalar[]>;
  /** The parsed body, on a route with a body schema. */
  json: Data | undefined;
  /** The body's bytes, where a guard had to read them. */
  rawBody: Buffer | undefined;
  user: User | undefined;
  /** Where the user's credential was found. */
  credential: { header: string; cookie?: string } | undefined;
  /** The `jti` of a signed URL that works once. */
  signatureId: string | undefined;
  /** When the signed URL expires, in epoch milliseconds. */
  expiresAt: number | undefined;

  /** Headers that the gateway adds to the reply. */
  readonly replyHeaders: Record<string, string>;
  /** `Set-Cookie` lines that the gateway adds to a reply of its own. */
  readonly cookies: string[];
  cacheResult: 'hit' | 'stale' | 'miss' | 'collapsed' | 'revalidated' | 'bypass' | undefined;
  readonly effects: { possible: number };
  readonly buffers: { take(bytes: number): GatewayError | undefined; release(): void };
  builtFrom: Set<string> | undefined;
}
