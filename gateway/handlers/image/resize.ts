import type { Sharp } from 'sharp';
import type { Reply } from '../../core/call.ts';
import { encode, encodeSmallGraphic, frame, imageReply, type OutputFormat } from './encode.ts';
import { tooManyPixels } from './errors.ts';
import { area, type Box, covers, type Layout, layOut } from './geometry.ts';
import type { Master, Masters } from './masters.ts';
import { chooseFormat, type Target } from './negotiate.ts';
import { decode, decoding, type Facts, inspect, isGraphic, type Job, openPixels } from './picture.ts';
import type { Original } from './source.ts';

export interface Order extends Box {
  smartCrop: boolean;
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
  const finish = async (image: Sharp, facts: Facts, { layout, format, animated }: Plan) => {
    // The subject of an animation moves, so it is cropped at the centre.
    const framed = frame(image, layout, format, order.smartCrop && !animated);
    const graphic = isGraphic(facts);
    const small = area(layout.canvas) <= SMALL_GRAPHIC && !animated;
    const body = await decoding(facts.format, () =>
      format === 'webp' && graphic && small
        ? encodeSmallGraphic(framed, order.quality)
        : encode(framed, format, order.quality, graphic),
    );
    return imageReply(body, format);
  };
  const fromMaster = async ({ facts, pixels }: Master) => {
    const plan = planFor(facts, order, job.maxPixels);
    return finish(openPixels(job, await pixels), facts, plan);
  };

  const remembered = masters.find(original.key, order);
  if (remembered && (await succeeds(remembered))) return fromMaster(remembered);

  const picture = await inspect(job, await original.read(), order);
  const plan = planFor(picture.facts, order, job.maxPixels);
  // Another worker may have started on this source meanwhile.
  const started = masters.find(original.key, order);
  const master =
    started && (await succeeds(started)) ? started : masters.create(original.key, picture, order);
  if (master) return fromMaster(master);

  const image = picture.gamma
    ? openPixels(job, await decode(picture, plan.layout.scaled))
    : picture.open(plan.animated);
  return finish(image, picture.facts, plan);
}

/** Another request's decode can fail through that request's deadline, which is no reason to fail this one. */
async function succeeds({ pixels }: Master): Promise<boolean> {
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
