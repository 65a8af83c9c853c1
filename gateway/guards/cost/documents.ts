import { StringDecoder } from 'node:string_decoder';
import { createParser } from 'eventsource-parser';
import type { BufferShare } from '../../core/buffers.ts';

/** Receives a body's documents, which should each be JSON. A document is an event, a line or the whole body. */
export interface DocumentSink {
  onDocument(text: string | Buffer): void;
  /** Called when a document is dropped unread, with the reason. */
  onSkip(fault: string): void;
}

/** Splits a decompressed body into documents, and buffers at most one of them. */
export interface Splitter {
  feed(chunk: Buffer): void;
  /** Passes on the last document. Call it only if the body was whole. */
  end(): void;
}

const LINE_TYPES = new Set(['application/x-ndjson', 'application/ndjson', 'application/jsonl']);
const BYTE_ORDER_MARK = '\uFEFF';

export function splitterFor(
  mediaType: string,
  maxSize: number,
  buffers: BufferShare,
  sink: DocumentSink,
): Splitter {
  if (mediaType === 'text/event-stream') return textSplitter(eventFeeder(maxSize, sink));
  if (LINE_TYPES.has(mediaType)) return textSplitter(lineFeeder(maxSize, sink));
  return wholeSplitter(maxSize, buffers, sink);
}

type FeedText = (text: string) => void;

function textSplitter(feedText: FeedText): Splitter {
  const decoder = new StringDecoder();
  let isAtStart = true;
  return {
    feed(chunk) {
      const text = decoder.write(chunk);
      feedText(isAtStart && text.startsWith(BYTE_ORDER_MARK) ? text.slice(1) : text);
      isAtStart &&= text === '';
    },
    // Some servers leave out the blank line after their last event.
    end: () => feedText('\n\n'),
  };
}

function eventFeeder(maxSize: number, sink: DocumentSink): FeedText {
  const skip = () => sink.onSkip('an event was over limits.json');
  let isWithinDroppedLine = false;
  const parser = createParser({
    maxBufferSize: maxSize,
    // The parser limits only what it buffers between chunks, so check an event that came in a single chunk.
    onEvent: ({ data }) => (data.length > maxSize ? skip() : sink.onDocument(data)),
    onError({ type }) {
      if (type !== 'max-buffer-size-exceeded') return;
      skip();
      parser.reset();
      isWithinDroppedLine = true;
    },
  });
  return (text) => {
    const start = isWithinDroppedLine ? text.search(/[\r\n]/) : 0;
    if (start === -1) return;
    isWithinDroppedLine = false;
    parser.feed(text.slice(start));
  };
}

/** Turns each line into an event, so that lines get the event parser's size limit too. */
function lineFeeder(maxSize: number, sink: DocumentSink): FeedText {
  const feedEvents = eventFeeder(maxSize, sink);
  feedEvents('data:');
  return (text) => feedEvents(text.replaceAll('\n', '\n\ndata:'));
}

function wholeSplitter(maxSize: number, buffers: BufferShare, sink: DocumentSink): Splitter {
  let chunks: Buffer[] | undefined = [];
  let size = 0;
  const drop = (fault: string) => {
    chunks = undefined;
    buffers.release();
    sink.onSkip(fault);
  };
  return {
    feed(chunk) {
      if (!chunks) return;
      size += chunk.length;
      if (size > maxSize) drop('the reply was over limits.json');
      else if (buffers.take(chunk.length)) drop('limits.bufferedReplies left no room for the reply');
      else chunks.push(chunk);
    },
    end() {
      if (chunks) sink.onDocument(Buffer.concat(chunks));
    },
  };
}
