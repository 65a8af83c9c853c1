import { unusable } from './errors.ts';

export type InputFormat = 'jpeg' | 'png' | 'gif' | 'webp' | 'avif' | 'tiff' | 'ico' | 'bmp' | 'svg';

const SIGNATURES: [InputFormat, ...string[]][] = [
  ['jpeg', '\xff\xd8\xff'],
  ['png', '\x89PNG\r\n\x1a\n'],
  ['gif', 'GIF87a', 'GIF89a'],
  ['tiff', 'II*\0', 'MM\0*', 'II+\0', 'MM\0+'],
  ['ico', '\0\0\x01\0', '\0\0\x02\0'],
  ['bmp', 'BM'],
];

const UNSUPPORTED: [string, ...string[]][] = [
  ['JPEG XL', '\xff\x0a', '\0\0\0\x0cJXL '],
  ['JPEG 2000', '\xff\x4f\xff\x51', '\0\0\0\x0cjP  '],
  ['PDF', '%PDF-'],
  ['Photoshop', '8BPS'],
];

/**
 * How much of a file is read to detect its format. Editors put long licences and entity lists before an SVG's
 * root element.
 */
const HEAD_BYTES = 16_384;

/** Detects the format from the bytes, ignoring names and headers. Only these formats ever reach a decoder. */
export function formatOf(bytes: Buffer): InputFormat | undefined {
  const head = bytes.toString('latin1', 0, HEAD_BYTES);
  if (head.startsWith('ftyp', 4)) return brandsOf(bytes).some(isAvif) ? 'avif' : undefined;
  if (head.startsWith('RIFF') && head.startsWith('WEBP', 8)) return 'webp';
  return match(SIGNATURES, head) ?? (isSvg(head) ? 'svg' : undefined);
}

export function requireFormat(bytes: Buffer): InputFormat {
  const format = formatOf(bytes);
  if (format) return format;
  const head = bytes.toString('latin1', 0, 12);
  const name = head.startsWith('ftyp', 4) && brandsOf(bytes).some(isHeic) ? 'HEIC' : match(UNSUPPORTED, head);
  const problem = name ? `The source is ${name}, which is not supported` : 'The source is not an image';
  throw unusable(`${problem}; use JPEG, PNG, WebP, AVIF, GIF, TIFF, BMP, ICO or SVG.`);
}

function match<T>(table: [T, ...string[]][], head: string): T | undefined {
  return table.find(([, ...prefixes]) => prefixes.some((prefix) => head.startsWith(prefix)))?.[0];
}

const isAvif = (brand: string) => brand === 'avif' || brand === 'avis';
const isHeic = (brand: string) => /^he[iv][cxms]$/.test(brand);

function brandsOf(bytes: Buffer): string[] {
  return bytes.toString('latin1', 8, Math.min(bytes.readUInt32BE(0), 256)).match(/.{4}/gs) ?? [];
}

/** Whether the root element is `svg`. An HTML page with an inline drawing is not an image. */
function isSvg(head: string): boolean {
  if (!/^(\xef\xbb\xbf)?\s*</.test(head)) return false;
  const markup = head.replace(/<!--.*?(-->|$)/gs, '');
  const root = /<([A-Za-z][\w.:-]*)/.exec(markup)?.[1];
  return root === 'svg' || root?.endsWith(':svg') === true;
}
