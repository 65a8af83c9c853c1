import type { CacheResult, HeaderMap, Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import { GatewayError } from '../core/errors.ts';
import type { Directives } from '../http/cache-control.ts';
import type { Entry } from './records.ts';
import type { Credentials, Policy } from './rules/policy.ts';

/** The settings that are the same for every request of a route or step. */
export interface CacheSettings {
  policy: Policy;
  /**
   * The timeout of a fetch. A fetch has its own deadline, since it may outlive the caller that started it.
   */
  timeout: number;
  /**
   * Request headers to ignore in a reply's `Vary`: the key already covers them, or they never reach the
   * upstream.
   */
  ignoredVary: readonly string[];
  /**
   * The share (0 to 1) of its time that a caller waits for the upstream when a stale entry could answer
   * instead.
   */
  staleWaitShare: number;
  /** Whether an entry that another node stored in Redis may be used. */
  trusts(entry: Entry): boolean;
  /**
   * Set if requests for several URLs share an entry. Each request must then check the purges of its own URL.
   */
  sharedAcrossUrls?: true;
}

export interface CacheRequest {
  settings: CacheSettings;
  key: string;
  /** The request headers as they are sent to the upstream. `Vary` selects on these. */
  headers(): HeaderMap;
  /** The request's own `Cache-Control`, if the policy obeys it. */
  asked: Directives | undefined;
  credentials: Credentials;
  /**
   * The kind of client that the request's `Accept` shows, such as `json` or `page`. Set only if that `Accept`
   * goes upstream and is not in the key.
   */
  acceptKind?: string | undefined;
  /** When the request arrived, by `performance.now()`. It must see every purge that had finished by then. */
  receivedAt: number;
  deadline: Deadline;
  /** The names under which the request's entry can be purged. */
  subjects(): string[];
  /**
   * Fetches the whole reply, with `validators` as its only conditional headers. It may add to the entry's
   * `subjects`.
   */
  fetch(validators: HeaderMap, deadline: Deadline, subjects: Set<string>): Promise<Reply>;
}

/** What the cache gives one caller, and how it was obtained. */
export interface Served {
  result: CacheResult;
  /** Why the upstream was called: the `fwd` parameter of `Cache-Status`. */
  forward?: 'uri-miss' | 'vary-miss' | 'stale' | 'request' | 'method' | 'bypass';
  forwardStatus?: number;
  stored?: boolean;
  /** A stored entry, or a reply that is this caller's alone. */
  from: Entry | Reply;
  /** Cookies and other personal headers that came with the fetch that this caller made. They are never stored. */
  personal?: HeaderMap;
}

export function isEntry(from: Entry | Reply): from is Entry {
  return 'kind' in from;
}

/** How a shared fetch ends for the callers that waited for it. */
export type Ending =
  /**
   * The reply was stored. A waiter uses the entry if it is the right variant, and otherwise fetches again.
   */
  | { kind: 'entry'; entry: Entry }
  /** The reply was not stored, but every waiter may have it: a partial composition, or a client error. */
  | { kind: 'reply'; reply: Reply }
  /** The reply is private, uncacheable, too large or endless, so each waiter fetches for itself. */
  | { kind: 'separate' }
  /** The fetch failed. One waiter tries again, and all share a second failure. */
  | { kind: 'failed'; failure: GatewayError | Reply | undefined };

export interface FillResult {
  /** The reply for the caller that started the fetch. It may be a stream that is still being stored. */
  served: Served;
  ending: Promise<Ending>;
}

/** A failure that is caused by the request that started the fetch. Waiting callers do not share it. */
export class CallersOwnFailure extends GatewayError {
  constructor({ code, message, extras }: GatewayError) {
    super(code, message, extras);
  }
}
