import { unusable } from './errors.ts';
import type { Pixels } from './geometry.ts';
import { pngHeader } from './png-chunks.ts';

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
      // Rule out a profile with a lookup table, which would take precedence over the primaries and curves.
      !tags.has('A2B0') &&
      Object.entries(SRGB_PRIMARIES).every(([name, xyz]) => hasNumbers(tags.get(name), 8, xyz)) &&
      ['rTRC', 'gTRC', 'bTRC'].every((name) => isSrgbCurve(tags.get(name)))
    );
  } catch {
    return false;
  }
}

function hasNumbers(tag: Buffer | undefined, start: number, numbers: number[]): boolean {
  return numbers.every((n, i) => tag && Math.abs(tag.readInt32BE(start + i * 4) / 65_536 - n) < TOLERANCE);
}

function isSrgbCurve(tag: Buffer | undefined): boolean {
  const type = tag?.toString('latin1', 0, 4);
  if (type === 'para') return tag?.readUInt16BE(8) === 3 && hasNumbers(tag, 12, SRGB_CURVE_PARAMETERS);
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

/** Converts pixels to sRGB, in place. */
export type Correction = (pixels: Pixels) => void;

/**
 * Matrices that convert linear light to linear sRGB, by the primaries' ITU-T H.273 code: 9 is BT.2020, 12 is
 * Display P3.
 */
const TO_SRGB: Record<number, number[]> = {
  9: [1.6605, -0.5876, -0.0728, -0.1246, 1.1329, -0.0083, -0.0182, -0.1006, 1.1187],
  12: [1.2249, -0.2249, 0, -0.0421, 1.0421, 0, -0.0196, -0.0786, 1.0983],
};
/** The ITU-T H.273 codes of the HDR transfer functions, PQ and HLG. */
const HDR_TRANSFERS = [16, 18];

/** The colour correction for a PNG's `cICP` or `gAMA` chunk, which browsers apply and libvips ignores. */
export function pngCorrection(png: Buffer): Correction | undefined {
  const chunks = pngHeader(png);
  const [primaries, transfer] = chunks.get('cICP') ?? [];
  if (chunks.has('iCCP') || chunks.has('sRGB')) return undefined;
  if (primaries && transfer) return codedCorrection(primaries, transfer);
  const stated = chunks.get('gAMA');
  const gamma = stated?.length === 4 ? stated.readUInt32BE() / 100_000 : 0;
  return gamma > 0 && Math.abs(gamma * 2.2 - 1) > 0.05 ? (pixels) => correctGamma(pixels, gamma) : undefined;
}

/** The colour correction for an AVIF that has an `nclx` colour box and no ICC profile. */
export function avifCorrection(avif: Buffer): Correction | undefined {
  const head = avif.subarray(0, 65_536);
  const at = head.indexOf('colrnclx');
  if (at === -1 || at + 12 > head.length) return undefined;
  return codedCorrection(head.readUInt16BE(at + 8), head.readUInt16BE(at + 10));
}

function codedCorrection(primaries: number, transfer: number): Correction | undefined {
  if (HDR_TRANSFERS.includes(transfer))
    throw unusable('The source is an HDR picture, which is not supported; export it in standard range.');
  const matrix = TO_SRGB[primaries];
  return matrix && ((pixels) => convertPrimaries(pixels, matrix));
}

function convertPrimaries({ data, channels }: Pixels, matrix: number[]): void {
  if (channels < 3) return;
  const steps = 8191;
  const linear = Float32Array.from({ length: 256 }, (_, value) => steps * toLinear(value / 255));
  const encoded = Uint8ClampedArray.from(
    { length: steps + 1 },
    (_, light) => 255 * fromLinear(light / steps),
  );
  for (let at = 0; at < data.length; at += channels) {
    const red = linear[data[at] ?? 0] ?? 0;
    const green = linear[data[at + 1] ?? 0] ?? 0;
    const blue = linear[data[at + 2] ?? 0] ?? 0;
    for (let row = 0; row < 9; row += 3) {
      const light = (matrix[row] ?? 0) * red + (matrix[row + 1] ?? 0) * green + (matrix[row + 2] ?? 0) * blue;
      data[at + row / 3] = encoded[Math.round(Math.min(Math.max(light, 0), steps))] ?? 0;
    }
  }
}

function correctGamma({ data, channels }: Pixels, gamma: number): void {
  const table = Uint8ClampedArray.from({ length: 256 }, (_, v) => 255 * fromLinear((v / 255) ** (1 / gamma)));
  const colours = channels < 3 ? 1 : 3;
  for (let pixel = 0; pixel < data.length; pixel += channels) {
    for (let at = pixel; at < pixel + colours; at++) data[at] = table[data[at] ?? 0] ?? 0;
  }
}
