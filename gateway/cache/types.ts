import type { CacheResult, HeaderMap, Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import { GatewayError } from '../core/errors.ts';
import type { Directives } from '../http/cache-control.ts';
import type { Entry } from './records.ts';
import type { Credentials, Policy } from './rules/policy.ts';

/** What is the same for every request of a route or step. */
export interface CacheSettings {
  policy: Policy;
  /** The time that a fetch gets. It runs on its own clock, since it may outlive whoever started it. */
  timeout: number;
  /** Request headers that the key already accounts for, or that never reach the upstream. */
  settled: readonly string[];
  /** The share of its time that a caller waits for the upstream when a stale entry could answer instead. */
  patience: number;
  /** Whether an entry that another node stored in Redis may be used. */
  trusts(entry: Entry): boolean;
  /** Set where calls to several URLs share an entry, so that each must ask about its own purges. */
  sharedAcrossUrls?: true;
}

export interface CacheRequest {
  settings: CacheSettings;
  key: string;
  /** What `Vary` selects on: the headers as the upstream is sent them. */
  headers(): HeaderMap;
  /** The request's own `Cache-Control`, where the policy heeds it. */
  asked: Directives | undefined;
  credentials: Credentials;
  /** Which everyday spelling of `Accept` the upstream is sent, where the key does not tell. */
  acceptKind?: string | undefined;
  /** When the caller's request came, by `performance.now()`. It must see every purge that was done by then. */
  receivedAt: number;
  deadline: Deadline;
  /** The names under which its entry can be purged. */
  subjects(): string[];
  /** Fetches the whole reply, under no conditions but `validators`. It may add to the entry's `subjects`. */
  fetch(validators: HeaderMap, deadline: Deadline, subjects: Set<string>): Promise<Reply>;
}

export interface Served {
  result: CacheResult;
  /** Why the upstream was asked, as `Cache-Status` puts it. */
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

/** How a shared fetch ends for those who waited on it. */
export type Ending =
  /** They use the entry if it is their variant, and otherwise fetch that. */
  | { kind: 'entry'; entry: Entry }
  /** Not stored, but fit for them all: a partial composition, or a client error. */
  | { kind: 'reply'; reply: Reply }
  /** Private, uncacheable, too large or endless: each fetches its own. */
  | { kind: 'separate' }
  /** They elect another fetcher once, and share the second failure. */
  | { kind: 'failed'; failure: GatewayError | Reply | undefined };

export interface Fetched {
  /** For whoever made the fetch. It may be a stream that is still being stored. */
  served: Served;
  ending: Promise<Ending>;
}

/** A fetch's failure that rests on its own caller's request. Those who wait for the fetch do not share it. */
export class CallersOwnFailure extends GatewayError {
  constructor({ code, message, extras }: GatewayError) {
    super(code, message, extras);
  }
}
