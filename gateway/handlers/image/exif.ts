import { unusable } from './errors.ts';

const BLOCK_SIGNATURES = ['II*\0', 'MM\0*'];
/** The tags that lead to the Exif, GPS and interoperability directories. */
const POINTER_TAGS = new Set([0x8769, 0x8825, 0xa005]);
const ENTRY_SIZE = 12;
/** A valid EXIF block has at most five directories, so more than this means a loop. */
const MAX_DIRECTORIES = 12;
const MAX_STEPS = 200_000;

/**
 * Returns the image with the signature of any EXIF block blanked out if its directories form a loop. A few
 * hundred bytes of such loops keep libexif busy for seconds, and no timeout can stop it. Blocks are found by
 * their signature, which is the same in every container.
 */
export function withoutExifLoops(image: Buffer): Buffer {
  let steps = 0;
  const spend = (count: number) => {
    steps += count;
    if (steps > MAX_STEPS) throw unusable("The source image's metadata is too tangled to read.");
  };
  let result = image;
  for (const signature of BLOCK_SIGNATURES) {
    for (let at = image.indexOf(signature); at !== -1; at = image.indexOf(signature, at + 4)) {
      spend(10);
      if (!hasLoop(image.subarray(at), spend)) continue;
      if (result === image) result = Buffer.from(image);
      result.fill(0, at, at + 4);
    }
  }
  return result;
}

function hasLoop(block: Buffer, spend: (steps: number) => void): boolean {
  const view = new DataView(block.buffer, block.byteOffset, block.length);
  const littleEndian = block[0] === 0x49;
  const short = (at: number) => (at + 2 <= block.length ? view.getUint16(at, littleEndian) : 0);
  const long = (at: number) => (at + 4 <= block.length ? view.getUint32(at, littleEndian) : block.length);

  const first = long(4);
  const thumbnail = long(first + 2 + short(first) * ENTRY_SIZE);
  const directories = thumbnail > 0 ? [first, thumbnail] : [first];
  // The list grows as it is walked.
  for (const start of directories) {
    const end = Math.min(start + 2 + short(start) * ENTRY_SIZE, block.length);
    for (let entry = start + 2; entry < end; entry += ENTRY_SIZE) {
      spend(1);
      if (!POINTER_TAGS.has(short(entry))) continue;
      directories.push(long(entry + 8));
      if (directories.length > MAX_DIRECTORIES) return true;
    }
  }
  return false;
}
