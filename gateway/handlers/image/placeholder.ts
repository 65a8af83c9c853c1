import type { Reply } from '../../core/call.ts';
import { jsonReply } from '../../core/json.ts';
import { frame } from './encode.ts';
import type { Job } from './engine.ts';
import { type Box, layOut, longestSide, times } from './geometry.ts';
import type { Masters } from './masters.ts';
import { decode, inspect, openPixels } from './picture.ts';
import { type Order, succeeds } from './resize.ts';
import type { Original } from './source.ts';

/** The sides to try, until the whole reply is under 600 bytes. */
const SIDES = [16, 12, 8, 4];
const MAX_URL_LENGTH = 520;
/** Enough detail for any crop of it to make a placeholder. */
const SKETCH: Box = { width: 128, height: 128, fit: 'inside', enlarge: false };

/** What a page needs to hold the place of the picture that `order` would give. */
export async function placeholder(
  job: Job,
  original: Original,
  order: Order,
  masters: Masters,
): Promise<Reply> {
  const { facts, pixels } = await decodeShared(job, original, order, masters);
  const { scaled, canvas } = layOut(facts, order);
  const shrunk = (side: number) => {
    const scale = Math.min(1, side / longestSide(canvas));
    const layout = { scaled: times(scaled, scale), canvas: times(canvas, scale) };
    return frame(openPixels(job, pixels), layout, 'webp', order.keep);
  };
  let blurDataURL = '';
  for (const side of SIDES) {
    const webp = await shrunk(side).webp({ quality: 50, alphaQuality: 30 }).toBuffer();
    blurDataURL = `data:image/webp;base64,${webp.toString('base64')}`;
    if (blurDataURL.length <= MAX_URL_LENGTH) break;
  }
  const color = meanColour(await shrunk(16).toColourspace('srgb').ensureAlpha().raw().toBuffer());
  return jsonReply({ ...canvas, color, blurDataURL });
}

/** The browser will soon ask for the picture itself, so the decode is made large enough to serve that too. */
async function decodeShared(job: Job, original: Original, order: Order, masters: Masters) {
  const remembered = masters.find(original.key, SKETCH);
  if (remembered && (await succeeds(remembered)))
    return { facts: remembered.facts, pixels: await remembered.pixels };
  const picture = await inspect(job, await original.read(), order);
  const { facts } = picture;
  const master = masters.create(original.key, picture, SKETCH, true);
  return { facts, pixels: await (master?.pixels ?? decode(picture, layOut(facts, SKETCH).scaled)) };
}

/** Of what can be seen. A picture that is all clear counts as white. */
function meanColour(rgba: Buffer): string {
  const weighted = (channel: number | undefined) =>
    rgba.reduce(
      (sum, alpha, at) =>
        at % 4 === 3 ? sum + alpha * (channel === undefined ? 1 : (rgba[at - 3 + channel] ?? 0)) : sum,
      0,
    );
  const weight = weighted(undefined);
  const mean = [0, 1, 2].map((channel) => (weight ? Math.round(weighted(channel) / weight) : 255));
  return `#${Buffer.from(mean).toString('hex')}`;
}
