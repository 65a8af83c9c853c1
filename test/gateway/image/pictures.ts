import { crc32, deflateSync } from 'node:zlib';
import sharp from 'sharp';
import { expect } from 'vitest';

export const RED = [220, 30, 30, 255];
export const GREEN = [30, 160, 60, 255];
export const BLUE = [30, 60, 220, 255];
export const YELLOW = [240, 220, 40, 255];
export const WHITE = [255, 255, 255, 255];
export const CLEAR = [0, 0, 0, 0];

export function paint(width, height, colourAt) {
  const data = Buffer.alloc(width * height * 4);
  for (let y = 0; y < height; y++)
    for (let x = 0; x < width; x++) data.set(colourAt(x, y), (y * width + x) * 4);
  return sharp(data, { raw: { width, height, channels: 4 } });
}

export const solid = (colour, width, height = width) => paint(width, height, () => colour);

export const QUARTERS = [RED, GREEN, BLUE, YELLOW];

/** A picture that shows any turn or flip. */
export const quarters = (width, height, colours = QUARTERS) =>
  paint(width, height, (x, y) => colours[(x < width / 2 ? 0 : 1) + (y < height / 2 ? 0 : 2)]);

export const photo = (width = 200, height = 100) => quarters(width, height).jpeg({ quality: 95 }).toBuffer();

export async function animation(format, options) {
  const frames = await Promise.all(
    [RED, GREEN, BLUE].map((colour) => solid(colour, 40, 20).png().toBuffer()),
  );
  return sharp(frames, { join: { animated: true } })
    .toFormat(format, options)
    .toBuffer();
}

export const svg = (content, attributes = 'viewBox="0 0 10 10"') =>
  `<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" ${attributes}>${content}</svg>`;

/** Decodes a reply. `at` takes fractions of the width and height. */
export async function look({ status, body }, options = {}) {
  expect(status, status === 200 ? '' : String(body)).toBe(200);
  const metadata = await sharp(body, options).metadata();
  const { data, info } = await sharp(body, { ...options, ignoreIcc: true })
    .ensureAlpha()
    .raw()
    .toBuffer({ resolveWithObject: true });
  const at = (x = 0.5, y = 0.5) => {
    const start = (Math.floor(y * info.height) * info.width + Math.floor(x * info.width)) * 4;
    return [...data.subarray(start, start + 4)];
  };
  return { ...metadata, size: [info.width, info.height], data, at };
}

export function expectColour(actual, expected, tolerance = 10) {
  const channels = expected[3] === 0 ? [3] : [0, 1, 2, 3];
  const error = Math.max(...channels.map((c) => Math.abs(actual[c] - expected[c])));
  expect(error, `${actual} should be near ${expected}`).toBeLessThanOrEqual(tolerance);
}

export function expectQuarters(picture, colours = QUARTERS, tolerance = 10) {
  colours.forEach((colour, i) => {
    expectColour(picture.at(i % 2 ? 0.75 : 0.25, i < 2 ? 0.25 : 0.75), colour, tolerance);
  });
}

export function pngChunk(type, data) {
  const chunk = Buffer.concat([Buffer.alloc(4), Buffer.from(type), data, Buffer.alloc(4)]);
  chunk.writeUInt32BE(data.length);
  chunk.writeUInt32BE(crc32(chunk.subarray(4, -4)), chunk.length - 4);
  return chunk;
}

/** A grey PNG that states any size, and holds one row. */
export function greyPng(width, height, value, chunks = []) {
  const header = Buffer.from([0, 0, 0, 0, 0, 0, 0, 0, 8, 0, 0, 0, 0]);
  header.writeUInt32BE(width);
  header.writeUInt32BE(height, 4);
  return Buffer.concat([
    Buffer.from('89504e470d0a1a0a', 'hex'),
    pngChunk('IHDR', header),
    ...chunks,
    pngChunk('IDAT', deflateSync(Buffer.alloc(width + 1, value).fill(0, 0, 1))),
    pngChunk('IEND', Buffer.alloc(0)),
  ]);
}

/** A square icon bitmap with its mask. At 32 bits, `alpha: false` leaves the alpha bytes zero. */
export function iconBitmap(side, depth, colourAt, { alpha = true } = {}) {
  const palette = [];
  const strideOf = (bits) => Math.ceil((side * bits) / 32) * 4;
  const rows = Buffer.alloc(strideOf(depth) * side);
  const mask = Buffer.alloc(strideOf(1) * side);
  for (let y = 0; y < side; y++) {
    for (let x = 0; x < side; x++) {
      const [r, g, b, a] = colourAt(x, side - 1 - y);
      const at = y * strideOf(depth) + ((x * depth) >> 3);
      const rgb = (r << 16) | (g << 8) | b;
      if (a === 0) mask[y * strideOf(1) + (x >> 3)] |= 0x80 >> (x & 7);
      else if (depth === 16) rows.writeUInt16LE(((r >> 3) << 10) | ((g >> 3) << 5) | (b >> 3), at);
      else if (depth > 16) rows.set([b, g, r, alpha ? a : 0].slice(0, depth / 8), at);
      else {
        if (!palette.includes(rgb)) palette.push(rgb);
        rows[at] |= palette.indexOf(rgb) << (8 - depth - ((x * depth) & 7));
      }
    }
  }
  const header = words([40, side, side * 2, 1 | (depth << 16), 0, 0, 0, 0, palette.length, 0]);
  return Buffer.concat([header, words(palette), rows, mask]);
}

export const words = (values) => Buffer.from(Int32Array.from(values).buffer);

export function ico(entries) {
  let offset = 6 + entries.length * 16;
  const directory = entries.map((entry) => {
    offset += entry.length;
    return words([0, 1, entry.length, offset - entry.length]);
  });
  return Buffer.concat([Buffer.from([0, 0, 1, 0, entries.length, 0]), ...directory, ...entries]);
}

/** A BMP file. `table` is its palette or its masks. */
export function bmp({ width, height, depth, compression = 0, table = [], rows }) {
  const header = words([
    40,
    width,
    height,
    1 | (depth << 16),
    compression,
    0,
    0,
    0,
    depth <= 8 ? table.length : 0,
    0,
  ]);
  return Buffer.concat([
    Buffer.from('BM'),
    words([0, 0, 54 + table.length * 4]),
    header,
    words(table),
    Buffer.from(rows),
  ]);
}

/** Opaque on the left, clear on the right. */
export const halfClear = (side, colour) => (x) => (x < side / 2 ? colour : CLEAR);
