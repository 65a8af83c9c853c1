import { z } from 'zod';
import type { HeaderMap } from '../core/call.ts';
import { without } from '../http/headers.ts';
import type { PurgeMark } from '../store/types.ts';
import type { Freshness } from './rules/policy.ts';

export type Coding = 'br' | 'gzip';

/**
 * The version of the storing rules. Raise it when older entries may be wrong. A record without one has
 * revision 1.
 */
export const REVISION = 2;

const names = z.array(z.string());

/** The fields of an entry that are the same in memory and in Redis. */
const StoredFields = z.object({
  kind: z.literal('entry'),
  status: z.number(),
  /** Whether the gateway made the ETag, which the upstream then does not know. */
  tagIsOurs: z.boolean(),
  /**
   * The error's message, if the entry records that a handler found nothing. Each caller gets a new error from
   * it.
   */
  notFound: z.string().optional(),
  vary: names,
  variant: z.string(),
  subjects: names,
  /**
   * The kind of `Accept`, such as `json` or `page`, that fetched this reply. Set only if the reply is not
   * JSON.
   */
  acceptKind: z.string().optional(),
  /** The `REVISION` under which the entry was stored. */
  revision: z.number().default(1),
});

/** A stored reply. */
export interface Entry extends Freshness, z.output<typeof StoredFields> {
  headers: HeaderMap;
  body: Buffer;
  /** The position in the purge log when the entry was fetched. */
  mark: PurgeMark;
  /** The local purge count at which the entry was last found not to be purged. */
  checked: number;
  /** The compressed bodies made so far; absent when the body is not worth compressing. Not kept in Redis. */
  compressed: Map<Coding, Buffer | Promise<Buffer>> | undefined;
}

/** The record at a URL's key when its replies vary. Its header names lead to the key of each variant. */
const Variants = z.object({ kind: z.literal('variants'), vary: names, until: z.number() });

/**
 * A hit-for-pass record: the last reply at this key was not shareable, so callers do not wait for each other.
 */
const Pass = z.object({ kind: z.literal('pass'), until: z.number() });

export type Pass = z.output<typeof Pass>;
export type CacheRecord = Entry | z.output<typeof Variants> | Pass;

/**
 * Makes every entry, field by field. V8 gives each object that is built by spreading its own hidden class,
 * which makes reading thousands of different entries slow.
 */
export function createEntry(fields: Omit<Entry, 'kind'>): Entry {
  return {
    kind: 'entry',
    status: fields.status,
    headers: without(fields.headers, () => false),
    body: ownCopy(fields.body),
    bornAt: fields.bornAt,
    freshFor: fields.freshFor,
    staleWhileRevalidate: fields.staleWhileRevalidate,
    staleIfError: fields.staleIfError,
    keepFor: fields.keepFor,
    mustRevalidate: fields.mustRevalidate,
    forAuthorized: fields.forAuthorized,
    tagIsOurs: fields.tagIsOurs,
    notFound: fields.notFound,
    vary: fields.vary,
    variant: fields.variant,
    subjects: fields.subjects,
    acceptKind: fields.acceptKind,
    mark: fields.mark,
    checked: fields.checked,
    revision: fields.revision,
    compressed: fields.compressed,
  };
}

export function expiryOf(record: CacheRecord): number {
  return record.kind === 'entry' ? record.bornAt + record.keepFor : record.until;
}

// A record in Redis is one byte for the format, four for the head's length, the JSON head, and then the body.
const FORMAT = 1;
const PREAMBLE = 5;
const Head = z.discriminatedUnion('kind', [
  Variants,
  Pass,
  StoredFields.extend({
    headers: z.record(z.string(), z.union([z.string(), names])),
    bornAt: z.number(),
    freshFor: z.number(),
    staleWhileRevalidate: z.number(),
    staleIfError: z.number(),
    keepFor: z.number(),
    mustRevalidate: z.boolean(),
    forAuthorized: z.boolean(),
    purgePosition: z.number(),
    compressible: z.boolean(),
    length: z.number(),
  }),
]);

export function encodeRecord(record: CacheRecord): Buffer {
  const parts = record.kind === 'entry' ? split(record) : { head: record, body: Buffer.alloc(0) };
  const head = Buffer.from(JSON.stringify(parts.head));
  const preamble = Buffer.alloc(PREAMBLE, FORMAT);
  preamble.writeUInt32BE(head.length, 1);
  return Buffer.concat([preamble, head, parts.body]);
}

function split({ body, mark, checked: _, compressed, ...rest }: Entry) {
  return {
    body,
    head: { ...rest, purgePosition: mark.shared, compressible: !!compressed, length: body.length },
  };
}

/**
 * Decodes a record from Redis, or returns undefined if it is not valid. `local` is this node's purge count.
 */
export function decodeRecord(bytes: Buffer, local: number): CacheRecord | undefined {
  try {
    if (bytes[0] !== FORMAT) return undefined;
    const bodyStart = PREAMBLE + bytes.readUInt32BE(1);
    const head = Head.parse(JSON.parse(bytes.toString('utf8', PREAMBLE, bodyStart)));
    if (head.kind !== 'entry') return head;
    const { purgePosition, compressible, length, ...rest } = head;
    if (bytes.length - bodyStart !== length) return undefined;
    const body = bytes.subarray(bodyStart);
    const compressed = compressible ? new Map() : undefined;
    return createEntry({ ...rest, body, compressed, checked: local, mark: { local, shared: purgePosition } });
  } catch {
    return undefined;
  }
}

/**
 * Copies a slice into its own buffer. A slice keeps its whole parent alive, which the size limit would not
 * count.
 */
export function ownCopy(bytes: Buffer): Buffer {
  if (bytes.length === bytes.buffer.byteLength) return bytes;
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  bytes.copy(copy);
  return copy;
}
