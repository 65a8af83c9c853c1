import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { codeOf } from '../core/errors.ts';
import { ConfigError } from './diagnostics.ts';
import { formatSize } from './values.ts';

const SAVE_AS_UTF8 = 'Save the file as UTF-8.';

const READ_FAILURES: Record<string, [message: string, hint?: string]> = {
  ENOENT: [
    'the file does not exist',
    'Check the path or GATEWAY_CONFIG; `postern init` writes a first routes file.',
  ],
  EISDIR: ['this is a folder, not a file'],
  EACCES: ['this user may not read the file'],
};

/** A text file as editors save it, in UTF-8 or UTF-16, with every line end turned into `\n`. */
export function readText(file: string, maxSize: number, oversizeHint?: string): string {
  const refuse = (message: string, hint?: string, before = '') => {
    const lines = before.split(/\r\n?|\n/);
    const column = (lines.at(-1)?.length ?? 0) + 1;
    return new ConfigError([{ file, line: lines.length, column, message, hint }]);
  };
  let bytes: Buffer;
  try {
    bytes = readAtMost(file, maxSize + 1);
  } catch (error) {
    const code = codeOf(error) ?? 'unknown error';
    const [message, hint] = READ_FAILURES[code] ?? [`the file cannot be read (${code})`];
    throw refuse(message, hint);
  }
  if (bytes.length > maxSize) throw refuse(`the file is larger than ${formatSize(maxSize)}`, oversizeHint);
  if (/^(fffe0000|0000feff)/.test(bytes.toString('hex', 0, 4)))
    throw refuse('the file is UTF-32', SAVE_AS_UTF8);

  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes);
  const undecodable = encoding === 'utf-8' && isUtf8(bytes) ? -1 : text.indexOf('\uFFFD');
  if (undecodable >= 0) {
    const cause =
      encoding === 'utf-8' ? 'is probably in a legacy code page such as Windows-1252' : 'is cut short';
    throw refuse(
      `this is not valid ${encoding.toUpperCase()}; the file ${cause}`,
      SAVE_AS_UTF8,
      text.slice(0, undecodable),
    );
  }
  const control = text.search(/[^\P{Cc}\t\n\r]/u);
  if (control >= 0) {
    throw refuse(
      'the file holds a control character',
      'Remove it, or check that this is a text file.',
      text.slice(0, control),
    );
  }
  return text.replace(/^\uFEFF+/, '').replace(/\r\n?/g, '\n');
}

/** A pipe or a device reports no size, so the bound is on what is read. */
function readAtMost(file: string, limit: number): Buffer {
  const descriptor = openSync(file, 'r');
  try {
    const chunks: Buffer[] = [];
    for (let size = 0; size < limit; ) {
      const chunk = Buffer.allocUnsafe(65_536);
      const length = readSync(descriptor, chunk);
      if (length === 0) break;
      chunks.push(chunk.subarray(0, length));
      size += length;
    }
    return Buffer.concat(chunks);
  } finally {
    closeSync(descriptor);
  }
}

/** Without a byte-order mark, UTF-16 shows by the zero byte of its first, ASCII, character. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}
