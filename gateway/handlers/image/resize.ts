import type { Sharp } from 'sharp';
import type { Reply } from '../../core/call.ts';
import type { Keep, OutputFormat } from './encode.ts';
import { encode, encodeFlatPng, encodeGraphicWebp, frame, imageReply } from './encode.ts';
import type { Job } from './engine.ts';
import { tooManyPixels } from './errors.ts';
import { area, type Box, covers, type Layout, layOut } from './geometry.ts';
import type { Master, Masters } from './masters.ts';
import { chooseFormat, type Target } from './negotiate.ts';
import type { Picture } from './picture.ts';
import { decode, decoding, type Facts, inspect, isGraphic, openPixels } from './picture.ts';
import { barePng } from './png-chunks.ts';
import type { Original } from './source.ts';

export interface Order extends Box {
  keep: Keep;
  quality: number;
  target: Target;
}

interface Plan {
  layout: Layout;
  format: OutputFormat;
  animated: boolean;
}

const SMALL_GRAPHIC = 256 * 256;

/** Turns a source into the reply to one order. It runs on a worker's turn. */
export async function resize(job: Job, original: Original, order: Order, masters: Masters): Promise<Reply> {
  const finish = async (image: Sharp, { facts, plainPng }: Master | Picture, plan: Plan) => {
    const { layout, format, animated } = plan;
    // The subject of an animation moves, so it is not looked for.
    const keep = animated && order.keep === 'attention' ? 'centre' : order.keep;
    const framed = frame(image, layout, format, keep);
    const body = await decoding(facts.format, () => encodeAs(framed, facts, plan, order.quality));
    const isUnchanged = [layout.scaled, layout.canvas].every(
      (size) => covers(size, facts) && covers(facts, size),
    );
    // Its author's optimiser has often done better than an encoder does in passing.
    const own = plainPng && isUnchanged && format === 'png' ? barePng(plainPng) : undefined;
    return imageReply(own && own.length < body.length ? own : body, format);
  };
  const fromMaster = async (master: Master) =>
    finish(openPixels(job, await master.pixels), master, planFor(master.facts, order, job.maxPixels));

  const remembered = masters.find(original.key, order);
  if (remembered && (await succeeds(remembered))) return fromMaster(remembered);

  const picture = await inspect(job, await original.read(), order);
  const plan = planFor(picture.facts, order, job.maxPixels);
  // Another worker may have started on this source meanwhile.
  const started = masters.find(original.key, order);
  const master =
    started && (await succeeds(started)) ? started : masters.create(original.key, picture, order);
  if (master) return fromMaster(master);

  const image = picture.correct
    ? openPixels(job, await decode(picture, plan.layout.scaled))
    : picture.open(plan.animated);
  return finish(image, picture, plan);
}

function encodeAs(image: Sharp, facts: Facts, { layout, format, animated }: Plan, quality: number) {
  const graphic = isGraphic(facts);
  const small = area(layout.canvas) <= SMALL_GRAPHIC && !animated;
  if (format === 'webp' && graphic && (small || facts.flat)) return encodeGraphicWebp(image, quality);
  if (format === 'png' && facts.flat) return encodeFlatPng(image, facts.flat === 'palette');
  return encode(image, format, quality, graphic);
}

/** Another request's decode can fail through that request's deadline, which is no reason to fail this one. */
export async function succeeds({ pixels }: Master): Promise<boolean> {
  const [outcome] = await Promise.allSettled([pixels]);
  return outcome.status === 'fulfilled';
}

function planFor(facts: Facts, order: Order, maxPixels: number): Plan {
  const layout = layOut(facts, order);
  const format = chooseFormat(order.target, facts, !covers(layout.scaled, layout.canvas));
  const animated = facts.frames > 1 && (format === 'webp' || format === 'gif');
  const pixels = Math.max(area(layout.scaled), area(layout.canvas)) * (animated ? facts.frames : 1);
  if (pixels > maxPixels) throw tooManyPixels('result', maxPixels);
  return { layout, format, animated };
}
