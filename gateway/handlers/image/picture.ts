import type { Sharp, SharpOptions } from 'sharp';
import { isGatewayError } from '../../core/errors.ts';
import { decodeBitmap, decodeBmpFile } from './bitmap.ts';
import { avifCorrection, type Correction, isSrgbProfile, pngCorrection } from './colour.ts';
import { rasterise } from './drawing.ts';
import { KERNEL } from './encode.ts';
import type { ImageJob } from './engine.ts';
import { tooManyPixels, unusable } from './errors.ts';
import { withoutExifLoops } from './exif.ts';
import { area, type Box, longestSide, type Pixels, type Size } from './geometry.ts';
import { iconEntries } from './ico.ts';
import { type InputFormat, requireFormat } from './sniff.ts';

/** What a source image's header says. The size is that of one frame, after EXIF rotation. */
export interface ImageMetadata extends Size {
  format: InputFormat;
  frames: number;
  hasAlpha: boolean;
  /**
   * Set for a picture with large areas of one colour, such as a chart or logo, which is smallest when encoded
   * losslessly.
   */
  flat?: 'palette' | 'truecolour' | undefined;
}

/** A source that is within the limits and ready to decode. */
export interface Picture {
  metadata: ImageMetadata;
  /** A colour correction that `decode` must apply, if any. */
  correct?: Correction | undefined;
  /** The source file, if it is a flat PNG that needs no colour correction or rotation. */
  plainPng?: Buffer | undefined;
  open(allFrames?: boolean): Sharp;
}

/** Whether the format is one used for logos and diagrams more than for photos. */
export const isGraphic = ({ format }: ImageMetadata): boolean =>
  !['jpeg', 'webp', 'avif', 'tiff'].includes(format);

/**
 * The longest side of a source. A picture one pixel high can pass the pixel limit and still need gigabytes of
 * row buffers.
 */
const MAX_SOURCE_SIDE = 65_535;
/** The most entries of an ICO file that are tried, since each damaged one costs a decode. */
const MAX_ICON_TRIES = 4;
/** A PNG or GIF below this many bytes per pixel counts as flat. A photograph takes a byte or more. */
const FLAT_BYTES_PER_PIXEL = 1 / 8;

/** Reads a source's header and checks the limits. `box` chooses an ICO file's entry and an SVG's scale. */
export async function inspect(job: ImageJob, bytes: Buffer, box: Box): Promise<Picture> {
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

async function inspectEncoded(job: ImageJob, bytes: Buffer, format: InputFormat): Promise<Picture> {
  const input = format === 'tiff' || format === 'gif' ? bytes : withoutExifLoops(bytes);
  const open = (options: SharpOptions) => {
    // Next's image optimizer blocks the TIFF loader for the whole process when it first runs. Next never
    // passes TIFF to sharp itself, so unblocking it does no harm.
    if (format === 'tiff') job.sharp.unblock({ operation: ['VipsForeignLoadTiffBuffer'] });
    return job.sharp(input, { failOn: 'error', limitInputPixels: false, ...options });
  };
  const header = await open({}).metadata();
  const frames = format === 'gif' || format === 'webp' ? (header.pages ?? 1) : 1;
  const { width, height } = frames > 1 ? header : header.autoOrient;
  const metadata = { format, width, height, frames, hasAlpha: header.hasAlpha };

  if (area(metadata) * frames > job.maxPixels) throw tooManyPixels('source image', job.maxPixels);
  if (longestSide(metadata) > MAX_SOURCE_SIDE) {
    throw unusable(`The source image is more than ${MAX_SOURCE_SIDE} pixels on one side.`);
  }
  const ignoreIcc = header.space === 'srgb' && header.icc !== undefined && isSrgbProfile(header.icc);
  const correct = header.icc ? undefined : correctionFor(format, bytes);
  const isFlat =
    (format === 'png' || format === 'gif') &&
    frames === 1 &&
    bytes.length < area(metadata) * FLAT_BYTES_PER_PIXEL;
  const needsNoChange = !correct && (!header.icc || ignoreIcc) && (header.orientation ?? 1) === 1;
  const flatKind = header.isPalette ? 'palette' : 'truecolour';
  return {
    metadata: { ...metadata, flat: isFlat ? flatKind : undefined },
    correct,
    plainPng: format === 'png' && isFlat && needsNoChange ? bytes : undefined,
    open: (animated = false) => timed(job, open({ animated, ignoreIcc, autoOrient: frames === 1 })),
  };
}

function correctionFor(format: InputFormat, bytes: Buffer): Correction | undefined {
  if (format === 'png') return pngCorrection(bytes);
  return format === 'avif' ? avifCorrection(bytes) : undefined;
}

/** Relabels an animated AVIF as a still. It holds a still picture too, which sharp reads only under that brand. */
function asStill(avif: Buffer): Buffer {
  if (avif.toString('latin1', 8, 12) === 'avif') return avif;
  const copy = Buffer.from(avif);
  copy.write('avif', 8, 'latin1');
  return copy;
}

async function inspectIcon(job: ImageJob, file: Buffer, box: Box): Promise<Picture> {
  const side = Math.max(box.width ?? 0, box.height ?? 0) || Number.POSITIVE_INFINITY;
  let failure: unknown = unusable('The ICO file holds no readable image.');
  for (const { bytes, bitmap } of iconEntries(file, side).slice(0, MAX_ICON_TRIES)) {
    job.deadline.throwIfAborted();
    try {
      if (bitmap) return fromPixels(job, decodeBitmap(bytes, bitmap, job.maxPixels), 'ico');
      const picture = await inspectEncoded(job, bytes, 'png');
      return { ...picture, metadata: { ...picture.metadata, format: 'ico' } };
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}

function fromPixels(job: ImageJob, pixels: Pixels, format: InputFormat): Picture {
  const metadata = { format, width: pixels.width, height: pixels.height, frames: 1, hasAlpha: true };
  return { metadata, open: () => openPixels(job, pixels) };
}

export function openPixels(job: ImageJob, { data, width, height, channels }: Pixels): Sharp {
  return timed(job, job.sharp(data, { raw: { width, height, channels }, limitInputPixels: false }));
}

/** Decodes the first frame at exactly `size`, rotated and in sRGB. */
export async function decode(picture: Picture, size: Size): Promise<Pixels> {
  const scaled = picture.open().resize(size.width, size.height, { fit: 'fill', kernel: KERNEL }).raw();
  const { data, info } = await decoding(picture.metadata.format, () =>
    scaled.toBuffer({ resolveWithObject: true }),
  );
  const pixels = { data, width: info.width, height: info.height, channels: info.channels };
  picture.correct?.(pixels);
  return pixels;
}

function timed({ deadline }: ImageJob, image: Sharp): Sharp {
  deadline.throwIfAborted();
  // Allow an extra second, so that the caller's deadline reports the timeout before sharp does.
  return image.timeout({ seconds: Math.min(Math.ceil(deadline.remaining() / 1000) + 1, 3600) });
}

/**
 * Runs a decoder, and turns its failure into `unusable_image`. The decoder's own message goes only to the
 * log.
 */
export async function decoding<T>(format: InputFormat, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (isGatewayError(error)) throw error;
    throw unusable(`The source looks like ${format.toUpperCase()}, but could not be decoded.`, error);
  }
}
