import type { Reply } from '../../core/call.ts';
import { jsonReply } from '../../core/json.ts';
import { frame } from './encode.ts';
import type { ImageJob } from './engine.ts';
import { type Box, layOut, longestSide, scaleSize } from './geometry.ts';
import type { Masters } from './masters.ts';
import { decode, inspect, openPixels } from './picture.ts';
import { type ResizeOptions, succeeds } from './resize.ts';
import type { Original } from './source.ts';

/** The placeholder sizes to try, in pixels, until the whole reply is under 600 bytes. */
const SIDES = [16, 12, 8, 4];
const MAX_URL_LENGTH = 520;
/** The size to decode at, which has enough detail for a placeholder of any crop. */
const PREVIEW_BOX: Box = { width: 128, height: 128, fit: 'inside', enlarge: false };

/**
 * Answers `format=json`: the size, mean colour and blurred preview of the picture that `options` would give.
 */
export async function placeholder(
  job: ImageJob,
  original: Original,
  options: ResizeOptions,
  masters: Masters,
): Promise<Reply> {
  const { metadata, pixels } = await decodeShared(job, original, options, masters);
  const { scaled, canvas } = layOut(metadata, options);
  const shrunk = (side: number) => {
    const scale = Math.min(1, side / longestSide(canvas));
    const layout = { scaled: scaleSize(scaled, scale), canvas: scaleSize(canvas, scale) };
    return frame(openPixels(job, pixels), layout, 'webp', options.keep);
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

/**
 * Decodes for a placeholder. The browser will soon ask for the picture itself, so the decode is large enough
 * for that too.
 */
async function decodeShared(job: ImageJob, original: Original, options: ResizeOptions, masters: Masters) {
  const remembered = masters.find(original.key, PREVIEW_BOX);
  if (remembered && (await succeeds(remembered)))
    return { metadata: remembered.metadata, pixels: await remembered.pixels };
  const picture = await inspect(job, await original.read(), options);
  const { metadata } = picture;
  const master = masters.create(original.key, picture, PREVIEW_BOX, true);
  return {
    metadata,
    pixels: await (master?.pixels ?? decode(picture, layOut(metadata, PREVIEW_BOX).scaled)),
  };
}

/** The mean colour, weighted by opacity. A fully transparent picture counts as white. */
function meanColour(rgba: Buffer): string {
  const sums = [0, 0, 0];
  let opacity = 0;
  for (let at = 0; at + 3 < rgba.length; at += 4) {
    const alpha = rgba.readUInt8(at + 3);
    opacity += alpha;
    for (const [channel, sum] of sums.entries()) sums[channel] = sum + alpha * rgba.readUInt8(at + channel);
  }
  const mean = sums.map((sum) => (opacity ? Math.round(sum / opacity) : 255));
  return `#${Buffer.from(mean).toString('hex')}`;
}
