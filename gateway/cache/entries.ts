import type { HeaderMap } from '../core/call.ts';
import { digest } from '../core/digest.ts';
import { isJsonType } from '../core/json.ts';
import { addVary, header, mediaType } from '../http/headers.ts';
import type { PurgeMark } from '../store/types.ts';
import { isCompressible } from './compress.ts';
import { parsedBodyOf } from './parsed-bodies.ts';
import { createEntry, type Entry, REVISION } from './records.ts';
import type { ReplyHead } from './rules/policy.ts';
import { variantOf, varyNames } from './rules/vary.ts';
import { hasTooManyTags } from './tags.ts';
import type { CacheRequest } from './types.ts';

/** An entry that lacks only its body. */
export type EntryHead = Omit<Entry, 'body' | 'compressed'>;

export interface FetchContext {
  requestedAt: number;
  mark: PurgeMark;
  subjects: string[];
}

/** The entry to store for a reply, from its status and headers. Undefined if the reply must not be stored. */
export function entryHeadFor(
  request: CacheRequest,
  reply: ReplyHead,
  context: FetchContext,
): EntryHead | undefined {
  const { requestedAt, mark, subjects } = context;
  const { policy, ignoredVary } = request.settings;
  const vary = varyNames(reply.headers, ignoredVary);
  const type = mediaType(reply.headers);
  if (!vary || type === 'text/event-stream' || hasTooManyTags(subjects)) return undefined;
  const dependsOnAcceptKind = type !== '' && !isJsonType(type) && !vary.includes('accept');
  const admitted = policy.admit(reply, {
    credentials: request.credentials,
    requestedAt,
    receivedAt: Date.now(),
  });
  if (!admitted) return undefined;
  return {
    kind: 'entry',
    status: reply.status,
    headers: admitted.headers,
    ...admitted.freshness,
    tagIsOurs: admitted.headers.etag === undefined,
    vary,
    variant: variantOf(vary, request.headers),
    subjects,
    acceptKind: dependsOnAcceptKind ? request.acceptKind : undefined,
    mark,
    checked: mark.local,
    revision: REVISION,
  };
}

export function completeEntry(entryHead: EntryHead, body: Buffer): Entry {
  const headers = { ...entryHead.headers };
  if (entryHead.tagIsOurs) headers.etag = `"${digest(body)}"`;
  if (entryHead.status !== 204) headers['content-length'] = String(body.length);
  const compressible = isCompressible(headers, body.length);
  if (compressible) headers.vary = addVary(header(headers, 'vary'), 'Accept-Encoding');
  return createEntry({ ...entryHead, headers, body, compressed: compressible ? new Map() : undefined });
}

/**
 * Detects a JSON reply that does not parse. Some APIs report a late failure as text in the middle of a 200,
 * and a `ttl` would keep serving it.
 */
export function isBrokenJson(headers: HeaderMap, body: Buffer): boolean {
  if (!isJsonType(mediaType(headers)) || headers['content-encoding'] !== undefined || body.length === 0)
    return false;
  // A compose step has already parsed its reply, unless the step reads it as text.
  if (typeof parsedBodyOf(body)?.value === 'object') return false;
  try {
    JSON.parse(new TextDecoder().decode(body));
    return false;
  } catch {
    return true;
  }
}
