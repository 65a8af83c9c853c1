import { buffer } from 'node:stream/consumers';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { decodeUnlessAccepted } from '../../gateway/http/encoding.ts';
import { until } from '../support/http.ts';

const TEXT = Buffer.from('some text '.repeat(100));

// An error that nothing listens for would end the process, and fails this run.
test.each([
  ['br', brotliCompressSync(TEXT)],
  ['gzip', gzipSync(TEXT)],
  ['gzip, br', brotliCompressSync(gzipSync(TEXT))],
])('a body in %s that is cut short fails for its reader, however late that comes', async (coding, whole) => {
  for (const length of [1, whole.length >> 1, whole.length - 2]) {
    const reply = { status: 200, headers: { 'content-encoding': coding }, body: whole.subarray(0, length) };
    const { body } = decodeUnlessAccepted(reply);
    await until(() => body.closed);
    await expect(buffer(body)).rejects.toMatchObject({ code: 'Z_BUF_ERROR' });
  }
});
