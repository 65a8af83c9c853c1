import { encode, frame } from '../image/encode.ts';
import type { Job } from '../image/engine.ts';
import { unusable } from '../image/errors.ts';
import { type Box, layOut, longestSide, type Pixels } from '../image/geometry.ts';
import { decode, inspect, openPixels } from '../image/picture.ts';

export interface Icon {
  png: Buffer;
  /** The side of the source in pixels, which says whether a sharper one is worth seeking. */
  sourceSide: number;
}

/** Draws any image in the middle of a clear square. */
export async function drawIcon(job: Job, bytes: Buffer, size: number): Promise<Icon> {
  const box: Box = { width: size, height: size, fit: 'contain', enlarge: true };
  const picture = await inspect(job, bytes, box);
  const { facts } = picture;
  const sourceSide = longestSide(facts);
  const layout = layOut(facts, box);
  const pixels = await decode(picture, layout.scaled);
  // Sites serve these just to quieten the browser's request for an icon.
  if (sourceSide === 1 || isInvisible(pixels)) throw unusable('The icon is blank.');
  return { png: await encode(frame(openPixels(job, pixels), layout, 'png'), 'png', 100), sourceSide };
}

function isInvisible({ data, channels }: Pixels): boolean {
  return channels === 4 && data.every((value, at) => at % 4 !== 3 || value === 0);
}
