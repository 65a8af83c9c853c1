import sharp from 'sharp';
import { mean } from './figures.ts';

const WINDOW = 8;

const pixelsOf = (image) => image.flatten({ background: '#fff' }).toColourspace('srgb').raw().toBuffer();

/** PSNR over RGB and SSIM over luma, against the source decoded in full and scaled with Lanczos. */
export async function fidelity(source, output) {
  const { width, height } = await sharp(output).metadata();
  const exact = { fit: 'fill', kernel: 'lanczos3', fastShrinkOnLoad: false };
  const reference = await pixelsOf(sharp(source).autoOrient().resize(width, height, exact));
  const actual = await pixelsOf(sharp(output));
  const error = reference.reduce((total, value, index) => total + (value - actual[index]) ** 2, 0);
  return {
    psnr: 10 * Math.log10((255 ** 2 * reference.length) / error),
    ssim: ssim(luma(reference), luma(actual), width, height),
  };
}

function luma(rgb) {
  return Float64Array.from(
    { length: rgb.length / 3 },
    (_, at) => 0.299 * rgb[3 * at] + 0.587 * rgb[3 * at + 1] + 0.114 * rgb[3 * at + 2],
  );
}

function ssim(first, second, width, height) {
  const [c1, c2] = [(0.01 * 255) ** 2, (0.03 * 255) ** 2];
  const offsets = Array.from(
    { length: WINDOW ** 2 },
    (_, n) => Math.floor(n / WINDOW) * width + (n % WINDOW),
  );
  const scores = [];
  for (let top = 0; top + WINDOW <= height; top += WINDOW / 2) {
    for (let left = 0; left + WINDOW <= width; left += WINDOW / 2) {
      const [a, b] = [first, second].map((plane) => offsets.map((at) => plane[top * width + left + at]));
      const covariance = (x, y) => mean(x.map((value, n) => value * y[n])) - mean(x) * mean(y);
      const brightness = (2 * mean(a) * mean(b) + c1) / (mean(a) ** 2 + mean(b) ** 2 + c1);
      scores.push((brightness * (2 * covariance(a, b) + c2)) / (covariance(a, a) + covariance(b, b) + c2));
    }
  }
  return mean(scores);
}
