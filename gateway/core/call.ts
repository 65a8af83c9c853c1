import type { Readable } from 'node:stream';
import type { BufferShare } from './buffers.ts';
import type { Deadline } from './deadline.ts';
import type { Data, Scalar } from './json.ts';
import type { Meter } from './meter.ts';

/** Header names are lower case. */
export type HeaderMap = Record<string, string | string[] | undefined>;

/** A request as a mount hands it over, whether it came from Node or from the Fetch API. */
export interface Incoming {
  method: string;
  /** Path and query, as sent. */
  url: string;
  headers: HeaderMap;
  /** The socket's address; absent where the host does not reveal it. */
  peer: string | undefined;
  /** The app itself is calling, for no visitor, so there is no address to limit. */
  isFromApp?: boolean;
  /** The call comes from `gateway.client`, so it may reach an internal route. No request can claim this. */
  isInProcess?: boolean;
  /**
   * The caller counts as signed in with these claims, whatever the route's kind of auth. Only `postern/test`
   * and `postern try` set this: no request can, and nor can `gateway.client`.
   */
  assumedClaims?: User['claims'] | undefined;
  /** The path is another spelling of one that the host app guards, so no route may forward it. */
  isLookalike?: boolean | undefined;
  encrypted: boolean;
  /** Whether this is a WebSocket handshake that the mount is able to complete. */
  websocket: boolean;
  /** Absent when there is no body. Calling it invites a client that sent `Expect: 100-continue`. */
  openBody: (() => Readable) | undefined;
}

export interface User {
  /** What `by: user` counts. */
  id: string;
  /** Tells apart callers who must not share a cached reply. Holds no credential. */
  cacheKey: string;
  /** What `${user.…}` and `shape` see. */
  claims: Record<string, Data>;
  /** What an upstream with `credentials: user` is sent. Nothing else may show it. */
  accessToken?: string | undefined;
}

/** A login, as far as an upstream's 401 concerns it. */
export interface TokenSource {
  /** The token to use in place of one that was refused, after a refresh if need be. Nothing if there is none. */
  replaceToken(call: Call, refused: string, deadline: Deadline): Promise<string | undefined>;
  /** Call when the replacement was refused too. */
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
  /** Less the gateway's own cookies, which only `incoming` has. */
  readonly headers: HeaderMap;
  /** The client's address once trusted proxies are accounted for. */
  readonly address: string;
  /** Whether the peer is a trusted proxy, whose `X-Forwarded-*` headers are believed. */
  readonly proxied: boolean;
  /** By `performance.now()`. */
  readonly receivedAt: number;
  readonly deadline: Deadline;
  /** This call's share of the memory for request bodies. */
  readonly buffers: BufferShare;
}

/** What the guards have established. Each field is complete once its guard has run, and so in any handler. */
interface Verified {
  /** Decoded; typed by the parameters guard. A catch-all's value is its text, `a/b.jpg`. */
  params: ParameterValues;
  /** Filled by the signature and parameters guards, with defaults applied. */
  query: ParameterValues;
  /** The query string, without `?`, that goes upstream and into the cache key. It starts as the one that was sent. */
  search: string;
  user: User | undefined;
  /** Where the credential that established `user` was found. */
  credential: CredentialPlace | undefined;
  /** Set where the gateway keeps the user's token, and so may be able to refresh it. */
  tokenSource?: TokenSource | undefined;
  signedUrl: SignedUrl | undefined;
  /** The body, once a guard has had to read all of it. */
  rawBody: Buffer | undefined;
  /** The parsed body, on routes with a body schema. */
  json: Data | undefined;
}

interface SignedUrl {
  /** Its subject and `jti`, where it has one. */
  id: string | undefined;
  /** In epoch milliseconds. */
  expiresAt: number | undefined;
  /** Set once this call has taken the only use of a URL that works once. */
  isUsedUp?: true;
}

/** What the stages gather for whatever answers the call, an error included. */
interface ForReply {
  /** `vary` and `link` are merged with the reply's own; the rest replace. */
  readonly headers: Record<string, string>;
  /** `Set-Cookie` values for this caller alone. No cache sees them. */
  readonly cookies: string[];
  cacheResult: CacheResult | undefined;
  /** Present while the cache fetches the reply. The handler adds the tags of whatever it builds the reply from. */
  readonly builtFrom: Set<string> | undefined;
}

/** What the call may have changed behind the gateway. */
interface Effects {
  /** How many writes were sent to upstreams and not refused. */
  possible: number;
  /** Set by a handler that knows that it has only read, whatever the call's method. */
  readOnly?: boolean;
  /** Present on a route with a `cost`. */
  meter?: Meter | undefined;
}

/** For a part of a call that only reads: what it sends counts as no write, but may still have a cost. */
export const effectsOfReading = ({ effects }: Call): Effects => ({ possible: 0, meter: effects.meter });

export type CacheResult = 'hit' | 'stale' | 'miss' | 'collapsed' | 'revalidated' | 'bypass';

export interface Reply {
  status: number;
  headers: HeaderMap;
  /** Whoever holds a stream must read or destroy it. With status 101 it is the upstream's socket. */
  body: Buffer | Readable;
  /** Caps how long a `ttl` may keep this reply, in milliseconds; 0 keeps it out of the cache. */
  maxTtl?: number;
  /** Set on a failure that is meant for this caller: it is not stored or shared, and nothing stale stands in. */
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
  dependence?: Dependence;
  /** The calls to named upstreams that `handle` would make, for `postern explain`. */
  describe?(call: Call): (PlannedCall | PlannedRun)[];
  /** Where else it would get its reply, as a labelled line for the same. */
  source?(call: Call): [label: string, text: string];
}

/** What a handler's reply depends on besides the URL and the user. The cache key and `Vary` both follow from it. */
export interface Dependence {
  /** What tells cached replies apart, such as a negotiated format. */
  variant(call: Call): MaybePromise<string>;
  /** The request headers that go into `variant`, or that keep a call out of a cache with a `ttl`. */
  vary?(call: Call, hasTtl: boolean): string;
  /** Request headers that `variant` accounts for, so that the cache passes over them in an upstream's `Vary`. */
  negotiates?: readonly string[];
  /** The request headers, such as `Accept`, that reach an upstream and may ask it for other content. */
  contentHeaders?(call: Call): readonly string[];
  /** Whether the caller's cookies or credentials would reach an upstream. */
  forwardsCredentials?(call: Call): boolean;
  /** The headers that upstreams would be sent, which is what their `Vary` speaks of. */
  sent?(call: Call): HeaderMap;
}

export interface PlannedCall {
  step?: string;
  /** What decides whether the call is made, and what becomes of its reply. */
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
