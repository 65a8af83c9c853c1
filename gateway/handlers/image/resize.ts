import type { Sharp } from 'sharp';
import type { Reply } from '../../core/call.ts';
import type { CropFocus, OutputFormat } from './encode.ts';
import { encode, encodeFlatPng, encodeGraphicWebp, frame, imageReply } from './encode.ts';
import type { ImageJob } from './engine.ts';
import { tooManyPixels } from './errors.ts';
import { area, type Box, covers, type Layout, layOut } from './geometry.ts';
import type { Master, Masters } from './masters.ts';
import { type AcceptedFormats, chooseFormat } from './negotiate.ts';
import type { Picture } from './picture.ts';
import { decode, decoding, type ImageMetadata, inspect, isGraphic, openPixels } from './picture.ts';
import { barePng } from './png-chunks.ts';
import type { Original } from './source.ts';

export interface ResizeOptions extends Box {
  keep: CropFocus;
  quality: number;
  accepted: AcceptedFormats;
}

interface OutputPlan {
  layout: Layout;
  format: OutputFormat;
  animated: boolean;
}

const SMALL_GRAPHIC = 256 * 256;

/** Resizes and encodes a source as `options` ask. Call it through `runJob`. */
export async function resize(
  job: ImageJob,
  original: Original,
  options: ResizeOptions,
  masters: Masters,
): Promise<Reply> {
  const finish = async (image: Sharp, { metadata, plainPng }: Master | Picture, plan: OutputPlan) => {
    const { layout, format, animated } = plan;
    // Smart cropping is off for an animation, since its subject moves.
    const keep = animated && options.keep === 'attention' ? 'centre' : options.keep;
    const framed = frame(image, layout, format, keep);
    const body = await decoding(metadata.format, () => encodeAs(framed, metadata, plan, options.quality));
    const isUnchanged = [layout.scaled, layout.canvas].every(
      (size) => covers(size, metadata) && covers(metadata, size),
    );
    // The source PNG has often been optimised, and may be smaller than a fresh encoding.
    const own = plainPng && isUnchanged && format === 'png' ? barePng(plainPng) : undefined;
    return imageReply(own && own.length < body.length ? own : body, format);
  };
  const fromMaster = async (master: Master) =>
    finish(openPixels(job, await master.pixels), master, planFor(master.metadata, options, job.maxPixels));

  const remembered = masters.find(original.key, options);
  if (remembered && (await succeeds(remembered))) return fromMaster(remembered);

  const picture = await inspect(job, await original.read(), options);
  const plan = planFor(picture.metadata, options, job.maxPixels);
  // Another worker may have started on this source meanwhile.
  const started = masters.find(original.key, options);
  const master =
    started && (await succeeds(started)) ? started : masters.create(original.key, picture, options);
  if (master) return fromMaster(master);

  const image = picture.correct
    ? openPixels(job, await decode(picture, plan.layout.scaled))
    : picture.open(plan.animated);
  return finish(image, picture, plan);
}

function encodeAs(
  image: Sharp,
  metadata: ImageMetadata,
  { layout, format, animated }: OutputPlan,
  quality: number,
) {
  const graphic = isGraphic(metadata);
  const small = area(layout.canvas) <= SMALL_GRAPHIC && !animated;
  if (format === 'webp' && graphic && (small || metadata.flat)) return encodeGraphicWebp(image, quality);
  if (format === 'png' && metadata.flat) return encodeFlatPng(image, metadata.flat === 'palette');
  return encode(image, format, quality, graphic);
}

/**
 * Whether a shared decode succeeds. It can fail on another request's deadline, which must not fail this
 * request.
 */
export async function succeeds({ pixels }: Master): Promise<boolean> {
  const [outcome] = await Promise.allSettled([pixels]);
  return outcome.status === 'fulfilled';
}

function planFor(metadata: ImageMetadata, options: ResizeOptions, maxPixels: number): OutputPlan {
  const layout = layOut(metadata, options);
  const format = chooseFormat(options.accepted, metadata, !covers(layout.scaled, layout.canvas));
  const animated = metadata.frames > 1 && (format === 'webp' || format === 'gif');
  const pixels = Math.max(area(layout.scaled), area(layout.canvas)) * (animated ? metadata.frames : 1);
  if (pixels > maxPixels) throw tooManyPixels('result', maxPixels);
  return { layout, format, animated };
}
