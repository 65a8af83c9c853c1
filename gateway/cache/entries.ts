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
export type Draft = Omit<Entry, 'body' | 'compressed'>;

export interface Provenance {
  requestedAt: number;
  mark: PurgeMark;
  subjects: string[];
}

/** What would be stored for a reply, judging by its head; nothing if it must not be. */
export function draftEntry(
  request: CacheRequest,
  reply: ReplyHead,
  provenance: Provenance,
): Draft | undefined {
  const { requestedAt, mark, subjects } = provenance;
  const { policy, settled } = request.settings;
  const vary = varyNames(reply.headers, settled);
  const type = mediaType(reply.headers);
  if (!vary || type === 'text/event-stream' || hasTooManyTags(subjects)) return undefined;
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
    acceptKind: type === '' || isJsonType(type) || vary.includes('accept') ? undefined : request.acceptKind,
    mark,
    checked: mark.local,
    revision: REVISION,
  };
}

export function completeEntry(draft: Draft, body: Buffer): Entry {
  const headers = { ...draft.headers };
  if (draft.tagIsOurs) headers.etag = `"${digest(body)}"`;
  if (draft.status !== 204) headers['content-length'] = String(body.length);
  const compressible = isCompressible(headers, body.length);
  if (compressible) headers.vary = addVary(header(headers, 'vary'), 'Accept-Encoding');
  return createEntry({ ...draft, headers, body, compressed: compressible ? new Map() : undefined });
}

/** Some APIs report a late failure as text in the middle of a 200, which a `ttl` would then pin. */
export function isBrokenJson(headers: HeaderMap, body: Buffer): boolean {
  if (!isJsonType(mediaType(headers)) || headers['content-encoding'] !== undefined || body.length === 0)
    return false;
  // A step has parsed its reply already, unless it reads the reply as text.
  if (typeof parsedBodyOf(body)?.value === 'object') return false;
  try {
    JSON.parse(new TextDecoder().decode(body));
    return false;
  } catch {
    return true;
  }
}
