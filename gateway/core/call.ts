import type { Readable } from 'node:stream';
import type { BufferShare } from './buffers.ts';
import type { Deadline } from './deadline.ts';
import type { Data, Scalar } from './json.ts';
import type { Meter } from './meter.ts';

/** A message's headers, by lower-case name. */
export type HeaderMap = Record<string, string | string[] | undefined>;

/** A request as the transport layer hands it over, whether it came from Node or from the Fetch API. */
export interface Incoming {
  method: string;
  /** Path and query, as sent. */
  url: string;
  headers: HeaderMap;
  /** The socket's address; absent where the host does not reveal it. */
  peer: string | undefined;
  /** Set if the app is calling on its own behalf, not a visitor's, so there is no address to rate limit. */
  isFromApp?: boolean;
  /**
   * Set if the call comes from `gateway.client`, so it may reach an internal route. No HTTP request can set
   * this.
   */
  isInProcess?: boolean;
  /**
   * The caller counts as signed in with these claims, whatever the route's kind of auth. Only `postern/test`
   * and `postern try` set this: no request can, and nor can `gateway.client`.
   */
  assumedClaims?: User['claims'] | undefined;
  /**
   * Set if the path is another spelling of one that the host app guards. No route may forward such a request.
   */
  isLookalike?: boolean | undefined;
  encrypted: boolean;
  /** Whether this is a WebSocket handshake that the server is able to complete. */
  websocket: boolean;
  /**
   * Opens the body, and sends `100 Continue` if the client is waiting for it. Absent when there is no body.
   */
  openBody: (() => Readable) | undefined;
}

export interface User {
  /** The key under which `by: user` limits count this user. */
  id: string;
  /** Separates callers who must not share a cached reply. It holds no credential. */
  cacheKey: string;
  /** The claims that `${user.…}` and `shape` see. */
  claims: Record<string, Data>;
  /** The token that an upstream with `credentials: user` is sent. It must appear nowhere else. */
  accessToken?: string | undefined;
}

/** A login that can replace its token after an upstream answers 401. */
export interface TokenSource {
  /** The token to use instead of one that was refused, refreshed if necessary. Undefined if there is none. */
  replaceToken(call: Call, refused: string, deadline: Deadline): Promise<string | undefined>;
  /** Stops replacing tokens for a while. Call this when the replacement was refused too. */
  pauseReplacing(call: Call): void;
}

/** A header, or one cookie in it. */
export interface CredentialPlace {
  header: string;
  cookie?: string;
}

export type ParameterValue = Scalar | Scalar[];
export type ParameterValues = Record<string, ParameterValue>;

/** One request on its way through the pipeline. */
export interface Call extends CallRequest {
  readonly verified: Verified;
  readonly forReply: ForReply;
  readonly effects: Effects;
}

/** The request as it arrived, with the time and memory that it may use. No stage changes these fields. */
interface CallRequest {
  readonly id: string;
  readonly incoming: Incoming;
  readonly method: string;
  /** The whole path as sent, `basePath` included. */
  readonly path: string;
  /** The part of the path that a catch-all matched, as sent, with its leading slash. */
  readonly remainder: string;
  /** The request's headers without the gateway's own cookies, which only `incoming` has. */
  readonly headers: HeaderMap;
  /** The client's address once trusted proxies are accounted for. */
  readonly address: string;
  /** Whether the peer is a trusted proxy, whose `X-Forwarded-*` headers are believed. */
  readonly proxied: boolean;
  /** When the request arrived, by `performance.now()`. */
  readonly receivedAt: number;
  readonly deadline: Deadline;
  /** This call's share of the memory for request bodies. */
  readonly buffers: BufferShare;
}

/**
 * What the guards have established. Each field is complete once its guard has run, so handlers can rely on
 * all.
 */
interface Verified {
  /**
   * The path's parameters, decoded and then typed by the parameters guard. A catch-all's value is its text,
   * `a/b.jpg`.
   */
  params: ParameterValues;
  /** The query's parameters, filled by the signature and parameters guards, with defaults applied. */
  query: ParameterValues;
  /** The query string, without `?`, that goes upstream and into the cache key. It starts as the one that was sent. */
  search: string;
  user: User | undefined;
  /** Where the credential that established `user` was found. */
  credential: CredentialPlace | undefined;
  /** The login that can refresh the user's token. Set only if the gateway keeps that token. */
  tokenSource?: TokenSource | undefined;
  signedUrl: SignedUrl | undefined;
  /** The body, once a guard has had to read all of it. */
  rawBody: Buffer | undefined;
  /** The parsed body, on routes with a body schema. */
  json: Data | undefined;
}

interface SignedUrl {
  /** The token's subject and `jti`, if it has a `jti`. */
  id: string | undefined;
  /** When the URL expires, in epoch milliseconds. */
  expiresAt: number | undefined;
  /** Set once this call has used up a single-use URL. */
  isUsedUp?: true;
}

/** What the stages add to the call's reply, even if that is an error. */
interface ForReply {
  /** Extra headers. `vary` and `link` are merged with the reply's own, and the rest replace the reply's. */
  readonly headers: Record<string, string>;
  /** `Set-Cookie` values for this caller alone. No cache sees them. */
  readonly cookies: string[];
  cacheResult: CacheResult | undefined;
  /**
   * The tags of the cache entry that is being fetched, if any. The handler adds the tags of each source that
   * it uses.
   */
  readonly builtFrom: Set<string> | undefined;
}

/** What the call may have changed in upstreams. */
interface Effects {
  /** How many writes were sent to upstreams and not refused. */
  possible: number;
  /** Set by a handler that knows that it has only read, whatever the call's method. */
  readOnly?: boolean;
  /** What the call has spent. Present on a route with a `cost`. */
  meter?: Meter | undefined;
}

/**
 * The `Effects` for a read-only part of a call. Its requests do not count as writes, but may still have a
 * cost.
 */
export const effectsOfReading = ({ effects }: Call): Effects => ({ possible: 0, meter: effects.meter });

export type CacheResult = 'hit' | 'stale' | 'miss' | 'collapsed' | 'revalidated' | 'bypass';

export interface Reply {
  status: number;
  headers: HeaderMap;
  /**
   * The body. Whoever holds a stream must read or destroy it. With status 101 it is the upstream's socket.
   */
  body: Buffer | Readable;
  /** Caps how long a `ttl` may keep this reply, in milliseconds; 0 keeps it out of the cache. */
  maxTtl?: number;
  /**
   * Set on an upstream's failure that is meant for this caller. It is not stored, shared or replaced by a
   * stale entry.
   */
  relayed?: true;
}

export type WholeReply = Reply & { body: Buffer };

export type MaybePromise<T> = T | Promise<T>;

/**
 * A guard lets the call go on by returning nothing, answers it by returning a reply, and refuses it by
 * throwing a GatewayError. It returns a promise only when it must wait, so cache hits stay synchronous.
 */
export type Guard = (call: Call) => MaybePromise<Reply | undefined>;

export type Responder = (call: Call) => MaybePromise<Reply>;

export interface Handler {
  /** Makes the reply, stopping when `call.deadline` ends. It may throw at once, and answer HEAD like GET. */
  handle(call: Call): MaybePromise<Reply>;
  variance?: CacheVariance;
  /** The calls to named upstreams that `handle` would make, for `postern explain`. */
  describe?(call: Call): (PlannedCall | PlannedRun)[];
  /**
   * Where a handler that calls no named upstream would get its reply, as a labelled line for `postern
   * explain`.
   */
  source?(call: Call): [label: string, text: string];
}

/** What a handler's reply depends on besides the URL and the user. The cache key and `Vary` both follow from it. */
export interface CacheVariance {
  /** The handler's part of the cache key, such as a negotiated format. */
  variant(call: Call): MaybePromise<string>;
  /** The request headers that go into `variant`, or that keep a call out of a cache with a `ttl`. */
  vary?(call: Call, hasTtl: boolean): string;
  /** Request headers that `variant` covers, so that the cache ignores them in an upstream's `Vary`. */
  negotiates?: readonly string[];
  /** The request headers, such as `Accept`, that reach an upstream and may ask it for other content. */
  contentHeaders?(call: Call): readonly string[];
  /** Whether the caller's cookies or credentials would reach an upstream. */
  forwardsCredentials?(call: Call): boolean;
  /** The request headers as they would be sent upstream. An upstream's `Vary` is compared with these. */
  sent?(call: Call): HeaderMap;
}

export interface PlannedCall {
  step?: string;
  /** The rules, in words, that decide whether the call is made and what becomes of its reply. */
  rules?: string[];
  upstream: string;
  method: string;
  path: string;
  headers: HeaderMap;
}

/** A step that would run a function. */
export interface PlannedRun {
  step: string;
  function: string;
  rules?: string[];
}
