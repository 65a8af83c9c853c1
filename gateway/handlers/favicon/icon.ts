import { encode, frame } from '../image/encode.ts';
import type { ImageJob } from '../image/engine.ts';
import { unusable } from '../image/errors.ts';
import { type Box, layOut, longestSide, type Pixels } from '../image/geometry.ts';
import { decode, inspect, openPixels } from '../image/picture.ts';

export interface Icon {
  png: Buffer;
  /** The source's size in pixels, which decides whether to look for a sharper icon. */
  sourceSide: number;
}

/** Draws any image in the middle of a transparent square. */
export async function drawIcon(job: ImageJob, bytes: Buffer, size: number): Promise<Icon> {
  const box: Box = { width: size, height: size, fit: 'contain', enlarge: true };
  const picture = await inspect(job, bytes, box);
  const { metadata } = picture;
  const sourceSide = longestSide(metadata);
  const layout = layOut(metadata, box);
  const pixels = await decode(picture, layout.scaled);
  // Some sites serve a blank icon only to satisfy the browser's request for one.
  if (sourceSide === 1 || isInvisible(pixels)) throw unusable('The icon is blank.');
  return { png: await encode(frame(openPixels(job, pixels), layout, 'png'), 'png', 100), sourceSide };
}

function isInvisible({ data, channels }: Pixels): boolean {
  return channels === 4 && data.every((value, at) => at % 4 !== 3 || value === 0);
}
