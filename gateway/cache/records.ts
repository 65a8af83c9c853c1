import { z } from 'zod';
import type { HeaderMap } from '../core/call.ts';
import { without } from '../http/headers.ts';
import type { PurgeMark } from '../store/types.ts';
import type { Freshness } from './rules/policy.ts';

export type Coding = 'br' | 'gzip';

/** Raised when entries that were stored before may be wrong. Records without one are of revision 1. */
export const REVISION = 2;

const names = z.array(z.string());

/** The fields of an entry that are the same in memory and in Redis. */
const Kept = z.object({
  kind: z.literal('entry'),
  status: z.number(),
  /** Whether the gateway made the ETag, which the upstream then does not know. */
  tagIsOurs: z.boolean(),
  /** Set when this records that a handler found nothing; each caller gets the error afresh. */
  notFound: z.string().optional(),
  vary: names,
  variant: z.string(),
  subjects: names,
  /** Set on a reply that is not JSON, and may depend on which everyday `Accept` fetched it. */
  acceptKind: z.string().optional(),
  /** Of the rules under which it was stored. */
  revision: z.number().default(1),
});

/** A stored reply. */
export interface Entry extends Freshness, z.output<typeof Kept> {
  headers: HeaderMap;
  body: Buffer;
  /** The purges that were known when it was fetched. */
  mark: PurgeMark;
  /** The local purge count up to which it is known to be unpurged. */
  checked: number;
  /** The compressed bodies made so far; absent when the body is not worth compressing. Not kept in Redis. */
  compressed: Map<Coding, Buffer | Promise<Buffer>> | undefined;
}

/** Stands at a URL's key when its replies vary, and leads to the key of each variant. */
const Variants = z.object({ kind: z.literal('variants'), vary: names, until: z.number() });

/** Says that the last reply here could not be shared, so that callers do not queue up for the next. */
const Pass = z.object({ kind: z.literal('pass'), until: z.number() });

export type Pass = z.output<typeof Pass>;
export type CacheRecord = Entry | z.output<typeof Variants> | Pass;

/**
 * Every entry is made here, field by field. V8 gives each object that is built by spreading a shape of its own,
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

// In Redis: one byte of format, four of the length of the JSON head, the head, and the body as it is.
const FORMAT = 1;
const PREAMBLE = 5;
const Head = z.discriminatedUnion('kind', [
  Variants,
  Pass,
  Kept.extend({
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

/** Anything that is not a whole record in this format is a miss. `local` is this node's purge count. */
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

/** A slice keeps alive the whole buffer that it was cut from, which the byte bound would not see. */
export function ownCopy(bytes: Buffer): Buffer {
  if (bytes.length === bytes.buffer.byteLength) return bytes;
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  bytes.copy(copy);
  return copy;
}
