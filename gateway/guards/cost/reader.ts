import { PassThrough, type Readable } from 'node:stream';
import type { BufferShare } from '../../core/buffers.ts';
import type { MaybePromise, Reply } from '../../core/call.ts';
import type { Limits } from '../../core/config.ts';
import type { Data } from '../../core/json.ts';
import { parseJson } from '../../core/parse-json.ts';
import { andThen } from '../../core/sequence.ts';
import { decodeUnlessAccepted } from '../../http/encoding.ts';
import { mediaType } from '../../http/headers.ts';
import { type DocumentSink, splitterFor } from './documents.ts';
import { readWithEach, type Tally } from './tally.ts';

/** Takes a reply's bytes as they are sent, and passes the JSON in them to tallies. Its promises never reject. */
export interface ReplyReader {
  read(chunk: Buffer): MaybePromise<void>;
  /** Resolves when everything is read. The result is false if compressed bytes were truncated or corrupt. */
  finish(isWhole: boolean): Promise<boolean>;
}

export interface ReaderOptions {
  tallies: Tally[];
  /** False for an event that need not be parsed. */
  mayHoldUsage(text: string): boolean;
  limits: Limits;
  /** The memory for a reply that is buffered whole. The reader releases it when it finishes. */
  buffers: BufferShare;
}

export function readerFor(reply: Reply, options: ReaderOptions): ReplyReader {
  const plain = plainReader(mediaType(reply.headers), options);
  if (reply.headers['content-encoding'] === undefined) return plain;
  const encoded = new PassThrough();
  const { body: decoded } = decodeUnlessAccepted({ ...reply, body: encoded });
  // An unknown coding is left as it is, and then holds no JSON.
  return Buffer.isBuffer(decoded) || decoded === encoded ? plain : decodingReader(encoded, decoded, plain);
}

function plainReader(type: string, { tallies, mayHoldUsage, limits, buffers }: ReaderOptions): ReplyReader {
  /** The read in progress, if a charge is an async function. Later documents wait for it, to keep their order. */
  let reading: MaybePromise<void>;
  const sink: DocumentSink = {
    onDocument(text) {
      if (typeof text === 'string' && !mayHoldUsage(text)) return;
      const json = tryParseJson(text, limits.jsonDepth);
      if (json !== undefined) reading = andThen(reading, () => readWithEach(tallies, json));
    },
    onSkip(fault) {
      for (const tally of tallies) reading = andThen(reading, () => tally.skip(fault));
    },
  };
  const splitter = splitterFor(type, limits.json, buffers, sink);
  return {
    read(chunk) {
      splitter.feed(chunk);
      return reading;
    },
    async finish(isWhole) {
      if (isWhole) splitter.end();
      await reading;
      buffers.release();
      return true;
    },
  };
}

/** Undefined for text that is not JSON, such as the `[DONE]` that ends some streams. */
function tryParseJson(text: string | Buffer, maxDepth: number): Data | undefined {
  try {
    return parseJson(text, maxDepth);
  } catch {
    return undefined;
  }
}

/** Writes each chunk to `encoded`, and has `plain` read what comes out of `decoded`. */
function decodingReader(encoded: PassThrough, decoded: Readable, plain: ReplyReader): ReplyReader {
  const readAll = async () => {
    for await (const chunk of decoded) await plain.read(chunk);
  };
  const decoding = readAll().then(
    () => true,
    () => false,
  );
  let hasBytes = false;
  return {
    read(chunk) {
      hasBytes ||= chunk.length > 0;
      if (encoded.destroyed || encoded.write(chunk)) return undefined;
      return new Promise((resolve) => {
        const resume = () => {
          encoded.off('drain', resume).off('close', resume);
          resolve();
        };
        encoded.on('drain', resume).on('close', resume);
      });
    },
    async finish(isWhole) {
      encoded.end();
      // The reply to a HEAD names a coding, and has no body.
      const isIntact = (await decoding) || !hasBytes;
      await plain.finish(isWhole && isIntact);
      return isIntact;
    },
  };
}
