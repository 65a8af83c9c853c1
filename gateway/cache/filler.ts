import type { Readable } from 'node:stream';
import { brokenBody, discard, EMPTY, readAhead } from '../core/body.ts';
import type { HeaderMap, Reply } from '../core/call.ts';
import type { Limits } from '../core/config.ts';
import { toGatewayError } from '../core/errors.ts';
import { header } from '../http/headers.ts';
import type { Purges } from '../store/types.ts';
import { completeEntry, type EntryHead, entryHeadFor, type FetchContext, isBrokenJson } from './entries.ts';
import type { Flight } from './flight.ts';
import { createEntry, type Entry } from './records.ts';
import { confirms, updatedHeaders, validatorsOf } from './rules/conditional.ts';
import { personalHeaders } from './rules/policy.ts';
import { isFailureStatus } from './rules/reuse.ts';
import { varyNames } from './rules/vary.ts';
import { createStreamCopier } from './stream-copier.ts';
import { isTagSubject } from './subjects.ts';
import { hasTooManyTags } from './tags.ts';
import type { Lookup, Tiers } from './tiers.ts';
import type { CacheRequest, Ending, FillResult, Served } from './types.ts';

// A reply that arrives whole within these limits is buffered, so that it gets an ETag and compression like a
// hit.
const BUFFER_BYTES = 256 * 1024;
const BUFFER_TIME = 100;

/** One fetch for the cache. */
interface Fill extends FetchContext {
  request: CacheRequest;
  flight: Flight;
  slot: string;
  stale: Entry | undefined;
  forward: NonNullable<Served['forward']>;
}

/**
 * Makes the function that calls the upstream on a miss, stores the reply if it may, and reports the outcome.
 */
export function createFiller(tiers: Tiers, purges: Purges, { cacheEntry: maxEntry, memoryCache }: Limits) {
  const copyStream = createStreamCopier(maxEntry, Math.max(maxEntry, memoryCache / 2));

  async function fetchAndStore(
    request: CacheRequest,
    { slot, record }: Lookup,
    flight: Flight,
  ): Promise<FillResult> {
    const stale = record?.kind === 'entry' ? record : undefined;
    const missKind = slot === request.key ? 'uri-miss' : 'vary-miss';
    const forward = stale ? 'stale' : missKind;
    const context = { requestedAt: Date.now(), mark: purges.mark, subjects: flight.subjects };
    const fill: Fill = { request, flight, slot, stale, forward, ...context };
    const subjects = new Set(flight.subjects);
    const fetch = (validators: HeaderMap) =>
      flight.deadline.race(request.fetch(validators, flight.deadline, subjects));
    let reply: Reply;
    try {
      const canRevalidate = stale !== undefined && stale.status < 300;
      reply = await fetch(canRevalidate ? validatorsOf(stale.headers, stale.tagIsOurs) : {});
      if (reply.status === 304 && stale && !confirms(reply.headers, stale.headers)) {
        discard(reply.body);
        reply = await fetch({});
      }
      // Keep the stale entry's tags, since a 304 need not repeat them.
      if (reply.status === 304 && stale)
        for (const tag of stale.subjects.filter(isTagSubject)) subjects.add(tag);
      flight.subjects.splice(0, Infinity, ...subjects);
    } catch (error) {
      flight.subjects.splice(0, Infinity, ...subjects);
      return storeNotFound(fill, error);
    }
    if (reply.relayed) {
      const served: Served = { result: 'miss', forward, from: reply };
      return { served, ending: Promise.resolve({ kind: 'separate' }) };
    }
    if (reply.status === 304 && stale) return refresh(fill, stale, reply);

    const failed = isFailureStatus(reply.status);
    const entryHead = failed && stale ? undefined : entryHeadFor(request, reply, fill);
    const fits = !(Number(header(reply.headers, 'content-length')) > maxEntry);
    if (!Buffer.isBuffer(reply.body) && fits && (entryHead || failed)) {
      const buffered = readAhead(
        reply.body,
        BUFFER_BYTES,
        Math.min(BUFFER_TIME, flight.deadline.remaining() / 2),
      );
      reply.body = await buffered.catch((error) => Promise.reject(brokenBody(error)));
    }
    if (!entryHead || !fits) return passOn(fill, reply);
    if (!Buffer.isBuffer(reply.body)) return storeWhileStreaming(fill, entryHead, reply, reply.body);
    if (!isStorableBody(fill, reply, reply.body)) return passOn(fill, reply);
    return store(fill, completeEntry(entryHead, reply.body), reply);
  }

  function isStorableBody({ request }: Fill, { headers }: Reply, body: Buffer): boolean {
    if (body.length > maxEntry) return false;
    return request.settings.policy.standard || !isBrokenJson(headers, body);
  }

  function store(
    { request, forward }: Fill,
    entry: Entry,
    { status, headers }: Omit<Reply, 'body'>,
  ): FillResult {
    const stored = tiers.put(request.key, entry);
    const result = status === 304 ? 'revalidated' : 'miss';
    const personal = personalHeaders(headers);
    const served: Served = { result, forward, forwardStatus: status, stored, from: entry, personal };
    return { served, ending: Promise.resolve({ kind: 'entry', entry }) };
  }

  function storeNotFound(fill: Fill, cause: unknown): FillResult {
    const error = toGatewayError(cause);
    const head = { status: 404, headers: {} };
    // A thrown 404 has no `Vary` header, so it is not stored if the upstream saw credentials that the key
    // lacks.
    const anonymous = fill.request.credentials === 'none' || fill.request.settings.policy.perUser;
    const entryHead =
      error.code === 'not_found' && anonymous ? entryHeadFor(fill.request, head, fill) : undefined;
    if (!entryHead || fill.forward === 'vary-miss') throw error;
    return store(fill, completeEntry({ ...entryHead, notFound: error.message }, EMPTY), head);
  }

  function refresh(fill: Fill, stale: Entry, notModified: Reply): FillResult {
    discard(notModified.body);
    const { status, body, tagIsOurs, compressed, acceptKind } = stale;
    const headers = updatedHeaders(stale.headers, notModified.headers);
    const entryHead = entryHeadFor(fill.request, { status, headers }, fill);
    if (!entryHead) return passOn(fill, { status, headers, body });
    const entry = completeEntry({ ...entryHead, tagIsOurs: false, acceptKind }, body);
    const refreshed = createEntry({ ...entry, tagIsOurs, compressed: entry.compressed && compressed });
    return store(fill, refreshed, notModified);
  }

  /** Hands on a reply that is not stored, and decides whether the waiting callers may have it too. */
  function passOn(fill: Fill, reply: Reply): FillResult {
    const { policy, ignoredVary } = fill.request.settings;
    const isSameForAll = Buffer.isBuffer(reply.body) && varyNames(reply.headers, ignoredVary)?.length === 0;
    // If the tag list was truncated, waiting callers could not tell whether a purge applies to this reply.
    const shared =
      isSameForAll &&
      !hasTooManyTags(fill.subjects) &&
      (reply.maxTtl === 0 || policy.shares(reply)) &&
      fill.request.credentials === 'none';
    let ending: Ending = shared ? { kind: 'reply', reply } : { kind: 'separate' };
    if (isFailureStatus(reply.status)) ending = { kind: 'failed', failure: shared ? reply : undefined };
    else if (!shared) markPass(fill, reply.status);
    const { forward } = fill;
    const served: Served = { result: 'miss', forward, forwardStatus: reply.status, from: reply };
    return { served, ending: Promise.resolve(ending) };
  }

  /**
   * Records that replies at this slot are not shareable ("hit-for-pass"). An existing entry is replaced only
   * by a reply that supersedes it, so that one caller's bad request or credentials cannot evict it.
   */
  function markPass({ slot, stale, request }: Fill, status: number): void {
    const supersedes = (status < 400 || status === 404 || status === 410) && request.credentials === 'none';
    const current = tiers.inMemory(request, Date.now());
    if (current.slot !== slot) return;
    const holdsEntry = current.record?.kind === 'entry';
    if (!holdsEntry || (current.record === stale && supersedes)) tiers.markPass(slot);
  }

  function storeWhileStreaming(fill: Fill, entryHead: EntryHead, reply: Reply, source: Readable): FillResult {
    const { request, flight, forward } = fill;
    const { copy, copied, stopIfUnread } = copyStream(source);
    let released = false;
    const stopIfUnwanted = () => (released || !flight.wanted) && stopIfUnread();
    copy.on('close', stopIfUnwanted);
    const ending = new Promise<Ending>((resolve) => {
      const release = (ending: Ending) => {
        clearTimeout(releaseTimer);
        if (ending.kind === 'separate' && !released) markPass(fill, reply.status);
        released = true;
        resolve(ending);
        stopIfUnwanted();
      };
      // The stream may never end, so release the waiting callers while they still have time to fetch for
      // themselves.
      const releaseTimer = setTimeout(() => release({ kind: 'separate' }), flight.deadline.remaining() / 2);
      void copied.then((result) => {
        if (result.kind === 'broken') return release({ kind: 'failed', failure: undefined });
        if (result.kind === 'too-large' || !isStorableBody(fill, reply, result.body))
          return release({ kind: 'separate' });
        const entry = completeEntry(entryHead, result.body);
        tiers.put(request.key, entry);
        release({ kind: 'entry', entry });
      });
    });
    const personal = personalHeaders(reply.headers);
    const age = String(Math.floor((Date.now() - entryHead.bornAt) / 1000));
    const from = { status: reply.status, headers: { ...entryHead.headers, age }, body: copy };
    return { served: { result: 'miss', forward, forwardStatus: reply.status, from, personal }, ending };
  }

  return fetchAndStore;
}
