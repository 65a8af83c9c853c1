import type { Sharp, SharpOptions } from 'sharp';
import { isGatewayError } from '../../core/errors.ts';
import { decodeBitmap, decodeBmpFile } from './bitmap.ts';
import { avifCorrection, type Correction, isSrgbProfile, pngCorrection } from './colour.ts';
import { rasterise } from './drawing.ts';
import { KERNEL } from './encode.ts';
import type { Job } from './engine.ts';
import { tooManyPixels, unusable } from './errors.ts';
import { withoutExifLoops } from './exif.ts';
import { area, type Box, longestSide, type Pixels, type Size } from './geometry.ts';
import { iconEntries } from './ico.ts';
import { type InputFormat, requireFormat } from './sniff.ts';

/** What a source's header says. The size is upright, and that of one frame. */
export interface Facts extends Size {
  format: InputFormat;
  frames: number;
  hasAlpha: boolean;
  /** Set for a chart or a logo, whose large areas of one colour cost least when they are kept exactly. */
  flat?: 'palette' | 'truecolour' | undefined;
}

/** A source that is within the limits and ready to decode. */
export interface Picture {
  facts: Facts;
  /** Set when the pixels need `decode` to correct them. */
  correct?: Correction | undefined;
  /** The file itself, where it is a flat PNG whose pixels need no change to be shown. */
  plainPng?: Buffer | undefined;
  open(allFrames?: boolean): Sharp;
}

/** Whether the format is one used for logos and diagrams more than for photos. */
export const isGraphic = ({ format }: Facts): boolean => !['jpeg', 'webp', 'avif', 'tiff'].includes(format);

/** A picture one pixel high can pass the pixel limit and still need row buffers of gigabytes. */
const MAX_SOURCE_SIDE = 65_535;
/** A damaged entry costs a decode, so an icon file gets only so many tries. */
const MAX_ICON_TRIES = 4;
/** A photograph takes a byte or more for each pixel of a PNG. */
const FLAT_BYTES_PER_PIXEL = 1 / 8;

/** Reads a source's header and checks the limits. `box` chooses an ICO file's entry and an SVG's scale. */
export async function inspect(job: Job, bytes: Buffer, box: Box): Promise<Picture> {
  const format = requireFormat(bytes);
  return decoding(format, async () => {
    if (format === 'ico') return inspectIcon(job, bytes, box);
    if (format === 'svg') {
      const { drawable } = await import('./svg.ts');
      const svg = await drawable(job.sharp, bytes);
      return fromPixels(job, await rasterise(job, svg, box), format);
    }
    if (format === 'avif') return inspectEncoded(job, asStill(bytes), format);
    if (format === 'bmp') return fromPixels(job, decodeBmpFile(bytes, job.maxPixels), format);
    return inspectEncoded(job, bytes, format);
  });
}

async function inspectEncoded(job: Job, bytes: Buffer, format: InputFormat): Promise<Picture> {
  const input = format === 'tiff' || format === 'gif' ? bytes : withoutExifLoops(bytes);
  const open = (options: SharpOptions) => {
    // Next's optimizer blocks this loader for the whole process, whenever it first runs. It never passes
    // TIFF to sharp itself, so it loses nothing by this.
    if (format === 'tiff') job.sharp.unblock({ operation: ['VipsForeignLoadTiffBuffer'] });
    return job.sharp(input, { failOn: 'error', limitInputPixels: false, ...options });
  };
  const header = await open({}).metadata();
  const frames = format === 'gif' || format === 'webp' ? (header.pages ?? 1) : 1;
  const { width, height } = frames > 1 ? header : header.autoOrient;
  const facts = { format, width, height, frames, hasAlpha: header.hasAlpha };

  if (area(facts) * frames > job.maxPixels) throw tooManyPixels('source image', job.maxPixels);
  if (longestSide(facts) > MAX_SOURCE_SIDE) {
    throw unusable(`The source image is more than ${MAX_SOURCE_SIDE} pixels on one side.`);
  }
  const ignoreIcc = header.space === 'srgb' && header.icc !== undefined && isSrgbProfile(header.icc);
  const correction = format === 'png' ? pngCorrection : format === 'avif' ? avifCorrection : undefined;
  const correct = header.icc ? undefined : correction?.(bytes);
  const isFlat =
    (format === 'png' || format === 'gif') &&
    frames === 1 &&
    bytes.length < area(facts) * FLAT_BYTES_PER_PIXEL;
  const needsNoChange = !correct && (!header.icc || ignoreIcc) && (header.orientation ?? 1) === 1;
  return {
    facts: { ...facts, flat: isFlat ? (header.isPalette ? 'palette' : 'truecolour') : undefined },
    correct,
    plainPng: format === 'png' && isFlat && needsNoChange ? bytes : undefined,
    open: (animated = false) => timed(job, open({ animated, ignoreIcc, autoOrient: frames === 1 })),
  };
}

/** An animated AVIF holds a still picture too, which sharp reads only under the brand of a still. */
function asStill(avif: Buffer): Buffer {
  if (avif.toString('latin1', 8, 12) === 'avif') return avif;
  const copy = Buffer.from(avif);
  copy.write('avif', 8, 'latin1');
  return copy;
}

async function inspectIcon(job: Job, file: Buffer, box: Box): Promise<Picture> {
  const side = Math.max(box.width ?? 0, box.height ?? 0) || Number.POSITIVE_INFINITY;
  let failure: unknown = unusable('The ICO file holds no readable image.');
  for (const { bytes, bitmap } of iconEntries(file, side).slice(0, MAX_ICON_TRIES)) {
    job.deadline.throwIfAborted();
    try {
      if (bitmap) return fromPixels(job, decodeBitmap(bytes, bitmap, job.maxPixels), 'ico');
      const picture = await inspectEncoded(job, bytes, 'png');
      return { ...picture, facts: { ...picture.facts, format: 'ico' } };
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}

function fromPixels(job: Job, pixels: Pixels, format: InputFormat): Picture {
  const facts = { format, width: pixels.width, height: pixels.height, frames: 1, hasAlpha: true };
  return { facts, open: () => openPixels(job, pixels) };
}

export function openPixels(job: Job, { data, width, height, channels }: Pixels): Sharp {
  return timed(job, job.sharp(data, { raw: { width, height, channels }, limitInputPixels: false }));
}

/** The first frame at exactly `size`, upright and in sRGB. */
export async function decode(picture: Picture, size: Size): Promise<Pixels> {
  const scaled = picture.open().resize(size.width, size.height, { fit: 'fill', kernel: KERNEL }).raw();
  const { data, info } = await decoding(picture.facts.format, () =>
    scaled.toBuffer({ resolveWithObject: true }),
  );
  const pixels = { data, width: info.width, height: info.height, channels: info.channels };
  picture.correct?.(pixels);
  return pixels;
}

function timed({ deadline }: Job, image: Sharp): Sharp {
  deadline.throwIfAborted();
  // A second to spare, so that the caller's deadline is what reports the timeout.
  return image.timeout({ seconds: Math.min(Math.ceil(deadline.remaining() / 1000) + 1, 3600) });
}

/** Runs a decoder, whose own message goes to the log only. */
export async function decoding<T>(format: InputFormat, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (isGatewayError(error)) throw error;
    throw unusable(`The source looks like ${format.toUpperCase()}, but could not be decoded.`, error);
  }
}
