import { type BitmapHeader, readBitmapHeader } from './bitmap.ts';
import { area, longestSide, type Size } from './geometry.ts';
import { formatOf } from './sniff.ts';

export interface IconEntry extends Size {
  depth: number;
  bytes: Buffer;
  /** The bitmap's header. Absent when the entry is a PNG. */
  bitmap?: BitmapHeader;
}

const MAX_ENTRIES = 64;
const DIRECTORY_START = 6;
const DIRECTORY_ENTRY = 16;

/** Orders sizes for drawing at `wanted`: the nearest that is large enough first, then the largest. */
export function bySuitability(a: number, b: number, wanted: number): number {
  return a >= wanted && b >= wanted ? a - b : b - a;
}

/** The entries whose headers can be read, best first for a picture `side` pixels across. Decodes nothing. */
export function iconEntries(file: Buffer, side: number): IconEntry[] {
  const count = file.length < DIRECTORY_START ? 0 : Math.min(file.readUInt16LE(4), MAX_ENTRIES);
  return Array.from({ length: count }, (_, index) => readEntry(file, index))
    .filter((entry) => entry !== undefined)
    .sort(
      (a, b) => bySuitability(longestSide(a), longestSide(b), side) || area(b) - area(a) || b.depth - a.depth,
    );
}

/**
 * Reads one icon. The directory's sizes, depths and lengths are often wrong, so only its offsets are used.
 */
function readEntry(file: Buffer, index: number): IconEntry | undefined {
  try {
    const bytes = file.subarray(file.readUInt32LE(DIRECTORY_START + index * DIRECTORY_ENTRY + 12));
    if (formatOf(bytes) === 'png') {
      return { width: bytes.readUInt32BE(16), height: bytes.readUInt32BE(20), depth: 32, bytes };
    }
    const bitmap = readBitmapHeader(bytes, true);
    return { width: bitmap.width, height: bitmap.height, depth: bitmap.depth, bytes, bitmap };
  } catch {
    return undefined;
  }
}
