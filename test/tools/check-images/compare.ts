import sharp from 'sharp';

/** The first frame's pixels as stored, with no help from a profile. */
export async function pixelsOf(bytes) {
  const image = sharp(bytes, { ignoreIcc: true }).ensureAlpha().raw();
  const { data, info } = await image.toBuffer({ resolveWithObject: true });
  return { pixels: data, width: info.width, height: info.height };
}

/**
 * The mean difference out of 255 between two RGBA pictures, weighted by alpha, in the worst channel.
 * Averaging over blocks first forgives a different resampling filter, but not a wrong colour or position.
 */
export function difference({ pixels, width, height }, expected, block) {
  const columns = Math.ceil(width / block);
  const sums = new Float64Array(columns * Math.ceil(height / block) * 4);
  const shown = (data, at, channel) =>
    channel === 3 ? data[at + 3] : (data[at + channel] * data[at + 3]) / 255;
  for (let y = 0, at = 0; y < height; y++) {
    for (let x = 0; x < width; x++, at += 4) {
      const cell = (Math.floor(y / block) * columns + Math.floor(x / block)) * 4;
      for (let c = 0; c < 4; c++) sums[cell + c] += shown(pixels, at, c) - shown(expected, at, c);
    }
  }
  const totals = [0, 0, 0, 0];
  for (const [index, sum] of sums.entries()) totals[index % 4] += Math.abs(sum);
  return Math.max(...totals) / (width * height);
}

/** Each entry of an ICO file as a file of its own, so that the gateway has no choice. */
export function splitIcon(file) {
  if (file.length < 6 || file.readUInt32LE(0) !== 0x10000) return [];
  return Array.from({ length: file.readUInt16LE(4) }, (_, index) => {
    const entry = Buffer.from(file.subarray(6 + index * 16, 22 + index * 16));
    const start = entry.readUInt32LE(12);
    entry.writeUInt32LE(22, 12);
    const image = file.subarray(start, start + entry.readUInt32LE(8));
    // A browser believes the directory over a PNG's own size, so a PNG is given bare.
    return image[0] === 0x89 ? image : Buffer.concat([Buffer.from([0, 0, 1, 0, 1, 0]), entry, image]);
  });
}
