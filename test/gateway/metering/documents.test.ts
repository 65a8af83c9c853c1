import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BufferPool, BufferShare } from '../../../gateway/core/buffers.ts';
import { splitterFor } from '../../../gateway/guards/cost/documents.ts';
import '../../support/seed.ts';

const MAX_SIZE = 200;

/** Feeds `text` in pieces of the given sizes, and lists what comes out. */
function split(type, text, sizes, { room = Infinity, isWhole = true } = {}) {
  const found = [];
  const sink = {
    onDocument: (document) => found.push(String(document)),
    onSkip: (fault) => found.push({ fault }),
  };
  const splitter = splitterFor(type, MAX_SIZE, new BufferShare(new BufferPool(''), room), sink);
  const bytes = Buffer.from(text);
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const end = at + sizes[turn % sizes.length];
    splitter.feed(bytes.subarray(at, end));
    at = end;
  }
  if (isWhole) splitter.end();
  return found.filter((each) => each !== '');
}

const document = fc.string({ unit: 'binary', maxLength: 12 }).map((text) => JSON.stringify({ text }));
const documents = fc.array(document, { maxLength: 8 });
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const newline = fc.constantFrom('\n', '\r\n', '\r');

describe('a body is split alike wherever its chunks end', () => {
  it('into events, with any kind of line end, and past one that is too large', () => {
    fc.assert(
      fc.property(documents, documents, sizes, newline, (before, after, sizes, end) => {
        // What follows the bound must not be taken for the start of a line.
        const large = `"${'data:1'.repeat(MAX_SIZE)}"`;
        const text = [...before, large, ...after].map(
          (data) => `: hi${end}event: a${end}data: ${data}${end}${end}`,
        );
        const expected = [...before, { fault: 'an event was over limits.json' }, ...after];
        expect(split('text/event-stream', text.join(''), sizes)).toEqual(expected);
      }),
    );
  });

  it('into lines', () => {
    fc.assert(
      fc.property(documents, sizes, fc.constantFrom('\n', '\r\n'), (lines, sizes, end) => {
        expect(split('application/x-ndjson', lines.join(end), sizes)).toEqual(lines);
      }),
    );
  });
});

describe('the bounds', () => {
  it('drop an event that never ends as soon as it is too large', () => {
    expect(
      split('text/event-stream', `data: ${'a'.repeat(100 * MAX_SIZE)}`, [50], { isWhole: false }),
    ).toEqual([{ fault: 'an event was over limits.json' }]);
  });

  it('keep a whole reply at limits.json, and none past that or past the room for replies', () => {
    const full = '1'.repeat(MAX_SIZE);
    expect(split('application/json', full, [7])).toEqual([full]);
    expect(split('application/json', `${full}1`, [7])).toEqual([{ fault: 'the reply was over limits.json' }]);
    expect(split('application/json', full, [7], { room: MAX_SIZE - 1 })).toEqual([
      { fault: 'limits.bufferedReplies left no room for the reply' },
    ]);
  });
});
