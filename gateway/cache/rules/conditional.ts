import type { HeaderMap } from '../../core/call.ts';
import { parseHttpDate } from '../../http/dates.ts';
import { header, without } from '../../http/headers.ts';

const ENTITY_TAG = /(?:W\/)?"[^"]*"|[^\s,]+/g;
const opaque = (tag: string) => tag.replace(/^W\//, '');

export function isConditional(request: HeaderMap): boolean {
  return request['if-none-match'] !== undefined || request['if-modified-since'] !== undefined;
}

/** Whether the request's conditions show that the caller already has the reply with these headers. */
export function isNotModified(request: HeaderMap, reply: HeaderMap): boolean {
  const callersTags = header(request, 'if-none-match');
  if (callersTags !== undefined) {
    const current = header(reply, 'etag');
    if (callersTags.trim() === '*') return true;
    return (
      current !== undefined &&
      (callersTags.match(ENTITY_TAG) ?? []).some((tag) => opaque(tag) === opaque(current))
    );
  }
  const since = parseHttpDate(header(request, 'if-modified-since'));
  const modified = parseHttpDate(header(reply, 'last-modified') ?? header(reply, 'date'));
  return since !== undefined && modified !== undefined && modified <= since;
}

/** The headers for a 304: all of the reply's, except those that describe its body. */
export function notModifiedHeaders(headers: HeaderMap): HeaderMap {
  const ofContent = ['content-type', 'content-length', 'content-encoding', 'content-language'];
  return without(headers, (name) => ofContent.includes(name));
}

/** The conditional headers with which to revalidate a stored reply. */
export function validatorsOf(stored: HeaderMap, tagIsOurs: boolean): HeaderMap {
  return {
    'if-none-match': tagIsOurs ? undefined : stored.etag,
    'if-modified-since': stored['last-modified'],
  };
}

/** Whether a 304 refers to the stored reply, and not to some other one (RFC 9111 section 4.3.4). */
export function confirms(notModified: HeaderMap, stored: HeaderMap): boolean {
  const tag = header(notModified, 'etag');
  return tag === undefined || opaque(tag) === opaque(header(stored, 'etag') ?? '');
}

// Headers that describe the stored body, and that a 304 therefore cannot update (RFC 9111 section 3.2).
const FIXED_BY_THE_BODY = ['content-length', 'content-encoding', 'content-range', 'content-md5', 'etag'];

/** The stored headers as a 304 updates them. */
export function updatedHeaders(stored: HeaderMap, notModified: HeaderMap): HeaderMap {
  const update = without(notModified, (name) => FIXED_BY_THE_BODY.includes(name));
  return { ...without(stored, (name) => name === 'date'), ...update };
}
