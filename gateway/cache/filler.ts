import type { Readable } from 'node:stream';
import { brokenBody, discard, EMPTY, readAhead } from '../core/body.ts';
import type { HeaderMap, Reply } from '../core/call.ts';
import type { Limits } from '../core/config.ts';
import { toGatewayError } from '../core/errors.ts';
import { header } from '../http/headers.ts';
import type { Purges } from '../store/types.ts';
import { completeEntry, type Draft, draftEntry, isBrokenJson, type Provenance } from './entries.ts';
import type { Flight } from './flight.ts';
import { createRecorder } from './recorder.ts';
import { createEntry, type Entry } from './records.ts';
import { confirms, updatedHeaders, validatorsOf } from './rules/conditional.ts';
import { personalHeaders } from './rules/policy.ts';
import { isFailureStatus } from './rules/reuse.ts';
import { varyNames } from './rules/vary.ts';
import { isTagSubject } from './subjects.ts';
import { hasTooManyTags } from './tags.ts';
import type { Lookup, Tiers } from './tiers.ts';
import type { CacheRequest, Ending, Fetched, Served } from './types.ts';

// A reply that is whole this soon is sent with its ETag and compressed, like any later hit.
const HOLD_BYTES = 256 * 1024;
const HOLD_TIME = 100;

/** One fetch for the cache. */
interface Fill extends Provenance {
  request: CacheRequest;
  flight: Flight;
  slot: string;
  stale: Entry | undefined;
  forward: NonNullable<Served['forward']>;
}

/** Asks the upstream, stores what may be stored, and says how the fetch ended. */
export function createFiller(tiers: Tiers, purges: Purges, { cacheEntry: maxEntry, memoryCache }: Limits) {
  const recordStream = createRecorder(maxEntry, Math.max(maxEntry, memoryCache / 2));

  async function fetchAndStore(
    request: CacheRequest,
    { slot, record }: Lookup,
    flight: Flight,
  ): Promise<Fetched> {
    const stale = record?.kind === 'entry' ? record : undefined;
    const forward = stale ? 'stale' : slot === request.key ? 'uri-miss' : 'vary-miss';
    const provenance = { requestedAt: Date.now(), mark: purges.mark, subjects: flight.subjects };
    const fill: Fill = { request, flight, slot, stale, forward, ...provenance };
    const subjects = new Set(flight.subjects);
    const fetch = (validators: HeaderMap) =>
      flight.deadline.race(request.fetch(validators, flight.deadline, subjects));
    let reply: Reply;
    try {
      reply = await fetch(stale && stale.status < 300 ? validatorsOf(stale.headers, stale.tagIsOurs) : {});
      if (reply.status === 304 && stale && !confirms(reply.headers, stale.headers)) {
        discard(reply.body);
        reply = await fetch({});
      }
      // A 304 need not repeat the upstream's tags.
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
    const draft = failed && stale ? undefined : draftEntry(request, reply, fill);
    const fits = !(Number(header(reply.headers, 'content-length')) > maxEntry);
    if (!Buffer.isBuffer(reply.body) && fits && (draft || failed)) {
      const held = readAhead(reply.body, HOLD_BYTES, Math.min(HOLD_TIME, flight.deadline.remaining() / 2));
      reply.body = await held.catch((error) => Promise.reject(brokenBody(error)));
    }
    if (!draft || !fits) return passOn(fill, reply);
    if (!Buffer.isBuffer(reply.body)) return storeWhileStreaming(fill, draft, reply, reply.body);
    if (!isSound(fill, reply, reply.body)) return passOn(fill, reply);
    return store(fill, completeEntry(draft, reply.body), reply);
  }

  function isSound({ request }: Fill, { headers }: Reply, body: Buffer): boolean {
    return body.length <= maxEntry && (request.settings.policy.standard || !isBrokenJson(headers, body));
  }

  function store(
    { request, forward }: Fill,
    entry: Entry,
    { status, headers }: Omit<Reply, 'body'>,
  ): Fetched {
    const stored = tiers.put(request.key, entry);
    const result = status === 304 ? 'revalidated' : 'miss';
    const personal = personalHeaders(headers);
    const served: Served = { result, forward, forwardStatus: status, stored, from: entry, personal };
    return { served, ending: Promise.resolve({ kind: 'entry', entry }) };
  }

  function storeNotFound(fill: Fill, cause: unknown): Fetched {
    const error = toGatewayError(cause);
    const head = { status: 404, headers: {} };
    // With no reply there is no Vary to go by, so a caller whom the upstream can tell apart gets no entry.
    const anonymous = fill.request.credentials === 'none' || fill.request.settings.policy.perUser;
    const draft = error.code === 'not_found' && anonymous ? draftEntry(fill.request, head, fill) : undefined;
    if (!draft || fill.forward === 'vary-miss') throw error;
    return store(fill, completeEntry({ ...draft, notFound: error.message }, EMPTY), head);
  }

  function refresh(fill: Fill, stale: Entry, notModified: Reply): Fetched {
    discard(notModified.body);
    const { status, body, tagIsOurs, compressed, acceptKind } = stale;
    const headers = updatedHeaders(stale.headers, notModified.headers);
    const draft = draftEntry(fill.request, { status, headers }, fill);
    if (!draft) return passOn(fill, { status, headers, body });
    const entry = completeEntry({ ...draft, tagIsOurs: false, acceptKind }, body);
    const refreshed = createEntry({ ...entry, tagIsOurs, compressed: entry.compressed && compressed });
    return store(fill, refreshed, notModified);
  }

  function passOn(fill: Fill, reply: Reply): Fetched {
    const { policy, settled } = fill.request.settings;
    const alike = Buffer.isBuffer(reply.body) && varyNames(reply.headers, settled)?.length === 0;
    // With tags cut off, those who wait could not tell whether they have missed a purge.
    const shared =
      alike &&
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

  /** One caller's bad request or credentials must not displace the entry that serves the rest. */
  function markPass({ slot, stale, request }: Fill, status: number): void {
    const supersedes = (status < 400 || status === 404 || status === 410) && request.credentials === 'none';
    const current = tiers.inMemory(request, Date.now());
    if (
      current.slot === slot &&
      (current.record?.kind !== 'entry' || (current.record === stale && supersedes))
    ) {
      tiers.markPass(slot);
    }
  }

  function storeWhileStreaming(fill: Fill, draft: Draft, reply: Reply, source: Readable): Fetched {
    const { request, flight, forward } = fill;
    const { copy, recording, stopIfUnread } = recordStream(source);
    let released = false;
    const stopIfUnwanted = () => (released || !flight.wanted) && stopIfUnread();
    copy.on('close', stopIfUnwanted);
    const ending = new Promise<Ending>((resolve) => {
      const release = (ending: Ending) => {
        clearTimeout(patience);
        if (ending.kind === 'separate' && !released) markPass(fill, reply.status);
        released = true;
        resolve(ending);
        stopIfUnwanted();
      };
      // The stream may never end, so those who wait are let go while they have time to fetch their own.
      const patience = setTimeout(() => release({ kind: 'separate' }), flight.deadline.remaining() / 2);
      void recording.then((result) => {
        if (result.kind === 'broken') return release({ kind: 'failed', failure: undefined });
        if (result.kind === 'too-large' || !isSound(fill, reply, result.body))
          return release({ kind: 'separate' });
        const entry = completeEntry(draft, result.body);
        tiers.put(request.key, entry);
        release({ kind: 'entry', entry });
      });
    });
    const personal = personalHeaders(reply.headers);
    const age = String(Math.floor((Date.now() - draft.bornAt) / 1000));
    const from = { status: reply.status, headers: { ...draft.headers, age }, body: copy };
    return { served: { result: 'miss', forward, forwardStatus: reply.status, from, personal }, ending };
  }

  return fetchAndStore;
}
