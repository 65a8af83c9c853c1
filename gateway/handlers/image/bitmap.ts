import { tooManyPixels, unusable } from './errors.ts';
import { area, type Pixels, type Size } from './geometry.ts';

// A BMP decoder, for BMP files and the bitmaps in ICO files. libvips reads neither, and no npm package passes
// parsers.test.ts: decode-bmp misreads run-length and top-down files, bmp-ts misreads 5-6-5 masks, and
// decode-ico (which icojs wraps) refuses 16 bits and makes icons with an unused alpha byte invisible.
//
// Reading past the end of a Buffer throws a RangeError, which callers report as a damaged image.

export interface BitmapHeader extends Size {
  depth: number;
  topDown: boolean;
  compression: number;
  headerSize: number;
  inIcon: boolean;
}

/**
 * The most pixels in a bitmap. It is lower than for other formats, since bitmaps are decoded on the event
 * loop.
 */
const MAX_PIXELS = 2048 * 2048;
const FILE_HEADER = 14;
const OS2_HEADER = 12;
const INFO_HEADER = 40;
const [PLAIN, RLE8, RLE4, BITFIELDS] = [0, 1, 2, 3];
const DEPTHS = [[1, 2, 4, 8, 16, 24, 32], [8], [4], [16, 32]];

export function readBitmapHeader(bitmap: Buffer, inIcon: boolean): BitmapHeader {
  const headerSize = bitmap.readUInt32LE(0);
  const isOs2 = headerSize === OS2_HEADER;
  const width = isOs2 ? bitmap.readUInt16LE(4) : bitmap.readInt32LE(4);
  const rows = isOs2 ? bitmap.readUInt16LE(6) : bitmap.readInt32LE(8);
  // An icon's height counts its mask as well.
  const height = Math.floor(Math.abs(rows) / (inIcon ? 2 : 1));
  const depth = bitmap.readUInt16LE(isOs2 ? 10 : 14);
  const compression = isOs2 ? PLAIN : bitmap.readUInt32LE(16);
  const hasValidHeader = isOs2 || headerSize >= INFO_HEADER;
  const isSupported = DEPTHS[compression]?.includes(depth);
  if (width < 1 || height < 1 || !hasValidHeader || !isSupported) {
    throw unusable('The bitmap is damaged, or of a kind that is not supported.');
  }
  return { width, height, depth, compression, headerSize, inIcon, topDown: rows < 0 };
}

export function decodeBmpFile(file: Buffer, maxPixels: number): Pixels {
  const bitmap = file.subarray(FILE_HEADER);
  const stated = file.readUInt32LE(10) - FILE_HEADER;
  return decodeBitmap(bitmap, readBitmapHeader(bitmap, false), maxPixels, stated);
}

export function decodeBitmap(
  bitmap: Buffer,
  header: BitmapHeader,
  maxPixels: number,
  statedStart = 0,
): Pixels {
  const { width, height, depth, compression } = header;
  const limit = Math.min(maxPixels, MAX_PIXELS);
  if (area(header) > limit) throw tooManyPixels('source image', limit);

  const { colourOf, end } = depth <= 8 ? readPalette(bitmap, header) : readMasks(bitmap, header);
  const body = bitmap.subarray(statedStart > 0 ? statedStart : end);
  const packed = compression === RLE8 || compression === RLE4;
  const values = packed ? rowsOf(unpackRuns(body, header), header, 8, width) : rowsOf(body, header, depth);
  if (!values) throw unusable('The bitmap is cut short.');

  const data = Buffer.allocUnsafe(area(header) * 4);
  let hasAlpha = false;
  for (let y = 0, at = 0; y < height; y++) {
    for (let x = 0; x < width; x++, at += 4) {
      const rgba = colourOf(values(x, y));
      data.writeInt32BE(rgba, at);
      hasAlpha ||= (rgba & 0xff) !== 0;
    }
  }
  if (!hasAlpha) {
    // If there is no alpha channel, or it is all zero, an icon's one-bit mask gives the transparency.
    const maskStart = strideOf(width, depth) * height;
    const mask = header.inIcon && !packed ? rowsOf(body.subarray(maskStart), header, 1) : undefined;
    for (let y = 0, at = 3; y < height; y++) {
      for (let x = 0; x < width; x++, at += 4) data[at] = mask?.(x, y) ? 0 : 255;
    }
  }
  return { width, height, channels: 4, data };
}

interface Colours {
  /** A stored value as 0xRRGGBBAA, with alpha zero where the format has none. */
  colourOf(value: number): number;
  /** Where the colour table ends. */
  end: number;
}

function readPalette(bitmap: Buffer, { headerSize, depth }: BitmapHeader): Colours {
  const isOs2 = headerSize === OS2_HEADER;
  const entrySize = isOs2 ? 3 : 4;
  const count = Math.min((isOs2 ? 0 : bitmap.readUInt32LE(32)) || 2 ** depth, 256);
  const palette = Array.from(
    { length: count },
    (_, i) => bitmap.readUIntLE(headerSize + i * entrySize, 3) << 8,
  );
  return { colourOf: (index) => palette[index] ?? 0, end: headerSize + count * entrySize };
}

function readMasks(bitmap: Buffer, { headerSize, depth, compression }: BitmapHeader): Colours {
  const stated = (index: number) => bitmap.readUInt32LE(INFO_HEADER + index * 4);
  const custom = compression === BITFIELDS;
  const usual = depth === 16 ? [0x7c00, 0x3e0, 0x1f, 0] : [0xff0000, 0xff00, 0xff, 0xff000000];
  const masks = custom ? [stated(0), stated(1), stated(2), headerSize >= 56 ? stated(3) : 0] : usual;
  const channels = masks.map((mask) => ({ mask, scale: mask && 255 / mask }));
  const unusedPalette = headerSize === OS2_HEADER ? 0 : bitmap.readUInt32LE(32) * 4;
  return {
    colourOf(value) {
      let rgba = 0;
      for (const { mask, scale } of channels) rgba = (rgba << 8) | Math.round(((value & mask) >>> 0) * scale);
      return rgba;
    },
    end: headerSize + (custom && headerSize === INFO_HEADER ? 12 : 0) + unusedPalette,
  };
}

const strideOf = (width: number, depth: number) => Math.ceil((width * depth) / 32) * 4;

/**
 * Makes a function that reads a pixel's stored value, counting rows from the top. Undefined if rows are
 * missing.
 */
function rowsOf(bytes: Buffer, header: BitmapHeader, depth: number, stride = strideOf(header.width, depth)) {
  const { width, height, topDown } = header;
  if (bytes.length < stride * (height - 1) + Math.ceil((width * depth) / 8)) return undefined;
  return (x: number, y: number): number => {
    const bit = x * depth;
    const at = (topDown ? y : height - 1 - y) * stride + (bit >> 3);
    if (depth >= 8) return bytes.readUIntLE(at, depth >> 3);
    return (bytes.readUInt8(at) >> (8 - depth - (bit & 7))) & ((1 << depth) - 1);
  };
}

/** Expands run-length coding to one byte for each pixel, which holds its palette index. */
function unpackRuns(runs: Buffer, { width, height, depth }: BitmapHeader): Buffer {
  const indexes = Buffer.alloc(width * height);
  const indexIn = (byte: number, nth: number) => {
    if (depth === 8) return byte;
    return nth % 2 ? byte & 15 : byte >> 4;
  };
  for (let at = 0, x = 0, y = 0; y < height && at < runs.length; ) {
    const count = runs.readUInt8(at++);
    const code = runs.readUInt8(at++);
    if (count > 0) {
      for (let i = 0; i < count && x < width; i++) indexes[y * width + x++] = indexIn(code, i);
    } else if (code === 0) {
      x = 0;
      y++;
    } else if (code === 1) {
      break;
    } else if (code === 2) {
      x += runs.readUInt8(at++);
      y += runs.readUInt8(at++);
    } else {
      for (let i = 0; i < code && x < width; i++) {
        indexes[y * width + x++] = indexIn(runs.readUInt8(at + ((i * depth) >> 3)), i);
      }
      at += Math.ceil((code * depth) / 16) * 2;
    }
  }
  return indexes;
}
