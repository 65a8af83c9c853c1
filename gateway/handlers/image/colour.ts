import type { Pixels } from './geometry.ts';

const SRGB_PRIMARIES = {
  rXYZ: [0.4361, 0.2225, 0.0139],
  gXYZ: [0.3851, 0.7169, 0.0971],
  bXYZ: [0.1431, 0.0606, 0.7141],
};
const SRGB_CURVE_PARAMETERS = [2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045];
const TOLERANCE = 0.001;

const toLinear = (value: number) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4);
const fromLinear = (light: number) =>
  light <= 0.0031308 ? light * 12.92 : 1.055 * light ** (1 / 2.4) - 0.055;

/**
 * Whether an ICC profile describes sRGB, judged by its numbers rather than its name. Most photos carry
 * one, and converting sRGB to sRGB is up to a quarter of the cost of a resize.
 */
export function isSrgbProfile(profile: Buffer): boolean {
  try {
    const tags = new Map<string, Buffer>();
    for (let index = 0, at = 132; index < Math.min(profile.readUInt32BE(128), 100); index++, at += 12) {
      tags.set(profile.toString('latin1', at, at + 4), profile.subarray(profile.readUInt32BE(at + 4)));
    }
    return (
      // A lookup table would take precedence over the primaries and curves.
      !tags.has('A2B0') &&
      Object.entries(SRGB_PRIMARIES).every(([name, xyz]) => holds(tags.get(name), 8, xyz)) &&
      ['rTRC', 'gTRC', 'bTRC'].every((name) => isSrgbCurve(tags.get(name)))
    );
  } catch {
    return false;
  }
}

function holds(tag: Buffer | undefined, start: number, numbers: number[]): boolean {
  return numbers.every((n, i) => tag && Math.abs(tag.readInt32BE(start + i * 4) / 65_536 - n) < TOLERANCE);
}

function isSrgbCurve(tag: Buffer | undefined): boolean {
  const type = tag?.toString('latin1', 0, 4);
  if (type === 'para') return tag?.readUInt16BE(8) === 3 && holds(tag, 12, SRGB_CURVE_PARAMETERS);
  if (!tag || type !== 'curv') return false;
  const last = tag.readUInt32BE(8) - 1;
  if (last < 16) return false;
  for (let step = 0; step <= 16; step++) {
    const index = Math.round((last * step) / 16);
    if (Math.abs(tag.readUInt16BE(12 + index * 2) / 65_535 - toLinear(index / last)) > TOLERANCE)
      return false;
  }
  return true;
}

/** A PNG's `gAMA` value, where browsers would act on it. libvips ignores it. */
export function pngGamma(png: Buffer): number | undefined {
  let gamma = 0;
  for (
    let at = 8, chunks = 0;
    at + 12 <= png.length && chunks < 100;
    at += 12 + png.readUInt32BE(at), chunks++
  ) {
    const type = png.toString('latin1', at + 4, at + 8);
    if (type === 'IDAT') break;
    if (type === 'sRGB' || type === 'iCCP' || type === 'cICP') return undefined;
    if (type === 'gAMA') gamma = png.readUInt32BE(at + 8) / 100_000;
  }
  return gamma > 0 && Math.abs(gamma * 2.2 - 1) > 0.05 ? gamma : undefined;
}

/** Converts pixels stored with `gamma` to sRGB, in place. */
export function correctGamma({ data, channels }: Pixels, gamma: number): void {
  const table = Uint8ClampedArray.from({ length: 256 }, (_, v) => 255 * fromLinear((v / 255) ** (1 / gamma)));
  const colours = channels < 3 ? 1 : 3;
  for (let pixel = 0; pixel < data.length; pixel += channels) {
    for (let at = pixel; at < pixel + colours; at++) data[at] = table[data[at] ?? 0] ?? 0;
  }
}
