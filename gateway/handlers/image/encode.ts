import type { Sharp } from 'sharp';
import type { Reply } from '../../core/call.ts';
import { SANDBOX_HEADERS } from '../../http/headers.ts';
import { covers, type Layout } from './geometry.ts';

export type OutputFormat = 'jpeg' | 'png' | 'webp' | 'avif' | 'gif';

/**
 * The resize kernel. It is as faithful as sharp's default, Lanczos, with less ringing and 3% smaller files.
 */
export const KERNEL = 'mks2021';
const WHITE = '#fff';
const CLEAR = '#0000';

/** Which part of the picture a crop keeps. A point's coordinates are fractions of the width and height. */
export type CropFocus = 'centre' | 'attention' | { x: number; y: number };

/** Scales, then crops or pads, to the layout's canvas. */
export function frame(
  image: Sharp,
  { scaled, canvas }: Layout,
  format: OutputFormat,
  keep: CropFocus = 'centre',
): Sharp {
  if (format === 'jpeg') image.flatten({ background: WHITE });
  if (!covers(canvas, scaled) && typeof keep === 'object') {
    const start = (share: number, whole: number, part: number) =>
      Math.round(Math.max(0, Math.min(share * whole - part / 2, whole - part)));
    const [width, height] = [Math.max(scaled.width, canvas.width), Math.max(scaled.height, canvas.height)];
    return image.resize(width, height, { fit: 'fill', kernel: KERNEL }).extract({
      left: start(keep.x, width, canvas.width),
      top: start(keep.y, height, canvas.height),
      ...canvas,
    });
  }
  if (!covers(canvas, scaled)) {
    return image.resize(canvas.width, canvas.height, {
      fit: 'cover',
      kernel: KERNEL,
      position: keep === 'attention' ? keep : 'centre',
    });
  }
  image.resize(scaled.width, scaled.height, { fit: 'fill', kernel: KERNEL });
  if (covers(scaled, canvas)) return image;
  const across = canvas.width - scaled.width;
  const down = canvas.height - scaled.height;
  return image.extend({
    left: Math.floor(across / 2),
    right: Math.ceil(across / 2),
    top: Math.floor(down / 2),
    bottom: Math.ceil(down / 2),
    background: format === 'jpeg' ? WHITE : CLEAR,
  });
}

/**
 * Encodes without metadata. Set `isGraphic` for logos and diagrams, whose hard edges need better chroma
 * sampling.
 */
export function encode(
  image: Sharp,
  format: OutputFormat,
  quality: number,
  isGraphic = false,
): Promise<Buffer> {
  switch (format) {
    case 'jpeg':
      return image.jpeg({ quality, chromaSubsampling: isGraphic ? '4:4:4' : '4:2:0' }).toBuffer();
    case 'png':
      return image.png({ adaptiveFiltering: true }).toBuffer();
    case 'gif':
      return image.gif({ effort: 3, keepDuplicateFrames: true }).toBuffer();
    case 'webp':
      // Effort 3 and above take over twice as long, to save one byte in twenty.
      return image.webp({ quality, effort: 2, smartSubsample: isGraphic }).toBuffer();
    case 'avif':
      // AVIF's quality scale differs: its 50 looks about like the other formats' 75.
      return image.avif({ quality: Math.ceil((quality * 2) / 3), effort: 3 }).toBuffer();
  }
}

/**
 * Encodes a graphic both ways, and prefers lossless unless it is much larger. Lossy WebP smears fine coloured
 * detail.
 */
export async function encodeGraphicWebp(image: Sharp, quality: number): Promise<Buffer> {
  const lossy = await encode(image, 'webp', quality, true);
  const lossless = await image.webp({ lossless: true, effort: 2 }).toBuffer();
  return lossless.length <= lossy.length * 1.25 ? lossless : lossy;
}

/**
 * Encodes a PNG without filters, which help a photograph but break up the long runs of colour in a flat
 * picture.
 */
export function encodeFlatPng(image: Sharp, palette: boolean): Promise<Buffer> {
  return image.png({ compressionLevel: 9, ...(palette && { palette, dither: 0, effort: 4 }) }).toBuffer();
}

export function imageReply(body: Buffer, format: OutputFormat): Reply {
  return { status: 200, headers: { 'content-type': `image/${format}`, ...SANDBOX_HEADERS }, body };
}
