import fc from 'fast-check';
import sharp from 'sharp';
import { describe, expect, test } from 'vitest';
import { Deadline } from '../../../gateway/core/deadline.ts';
import { decodeBmpFile } from '../../../gateway/handlers/image/bitmap.ts';
import { isSrgbProfile, pngCorrection } from '../../../gateway/handlers/image/colour.ts';
import { withoutExifLoops } from '../../../gateway/handlers/image/exif.ts';
import { covers, layOut } from '../../../gateway/handlers/image/geometry.ts';
import { createNegotiator } from '../../../gateway/handlers/image/negotiate.ts';
import { decode, inspect } from '../../../gateway/handlers/image/picture.ts';
import { formatOf } from '../../../gateway/handlers/image/sniff.ts';
import { BLUE, bmp, greyPng, halfClear, ico, iconBitmap, RED, solid, words } from './pictures.ts';

const [R, B, K, W] = [
  [255, 0, 0, 255],
  [0, 0, 255, 255],
  [0, 0, 0, 255],
  [255, 255, 255, 255],
];
const table = [0, 0xff0000, 0x0000ff];
const BITMAPS = {
  'bottom-up': [{ width: 1, height: 2, depth: 24, rows: [0, 0, 255, 0, 255, 0, 0, 0] }, [B, R]],
  'top-down': [{ width: 1, height: -2, depth: 24, rows: [0, 0, 255, 0, 255, 0, 0, 0] }, [R, B]],
  'unused alpha': [{ width: 1, height: 1, depth: 32, rows: [0, 0, 255, 0] }, [R]],
  '5-6-5 masks': [
    {
      width: 2,
      height: 1,
      depth: 16,
      compression: 3,
      table: [0xf800, 0x7e0, 0x1f],
      rows: [0, 0xf8, 255, 255],
    },
    [R, W],
  ],
  RLE8: [
    { width: 3, height: 2, depth: 8, compression: 1, table, rows: [3, 1, 0, 0, 0, 3, 2, 0, 1, 0, 0, 1] },
    [B, K, R, R, R, R],
  ],
  RLE4: [
    {
      width: 7,
      height: 1,
      depth: 4,
      compression: 2,
      table,
      rows: [3, 0x12, 0, 2, 1, 0, 0, 3, 0x21, 0x20, 0, 1],
    },
    [R, B, R, K, B, R, B],
  ],
};

test.each(Object.keys(BITMAPS))('BMP: %s', (name) => {
  const [file, pixels] = BITMAPS[name];
  expect([...decodeBmpFile(bmp(file), 100).data]).toEqual(pixels.flat());
});

test('a bitmap that claims to be huge is refused before memory is taken', () => {
  const file = bmp({ width: 40_000, height: 40_000, depth: 8, compression: 1, table, rows: [0, 1] });
  expect(() => decodeBmpFile(file, 5e9)).toThrow(/over the limit/);
});

const profileOf = async (name) =>
  (await sharp(await solid(RED, 1).withIccProfile(name).jpeg().toBuffer()).metadata()).icc;

test('only an sRGB profile is passed over', async () => {
  const profiles = await Promise.all(['srgb', 'p3', 'cmyk'].map(profileOf));
  expect(profiles.map(isSrgbProfile)).toEqual([true, false, false]);
});

test('sound EXIF is left alone, and endless EXIF is refused', async () => {
  const jpeg = await solid(RED, 8)
    .withExif({ IFD3: { GPSLatitudeRef: 'N' } })
    .jpeg()
    .toBuffer();
  expect(withoutExifLoops(jpeg)).toBe(jpeg);
  expect(() => withoutExifLoops(Buffer.alloc(1e6, 'II*\0'))).toThrow(/tangled/);
});

describe('with damaged input', () => {
  const damaged = (samples) =>
    fc
      .tuple(
        fc.constantFrom(...samples),
        fc.array(fc.tuple(fc.nat(), fc.constantFrom(0, 1, 2, 8, 32, 127, 128, 255)), { maxLength: 4 }),
        fc.option(fc.nat(), { freq: 2 }),
      )
      .map(([sample, edits, cut]) => {
        const bytes = Buffer.from(sample);
        for (const [at, value] of edits) bytes[at % Math.min(bytes.length, 400)] = value;
        return bytes.subarray(0, cut === null ? undefined : cut % bytes.length);
      });

  test('an ICO or BMP gives a whole picture or a refusal', async () => {
    const icons = [1, 4, 8, 16, 24, 32].map((depth) => ico([iconBitmap(4, depth, halfClear(4, BLUE))]));
    const samples = [...icons, ico([greyPng(2, 1, 9)]), ...Object.values(BITMAPS).map(([file]) => bmp(file))];
    const property = fc.asyncProperty(damaged(samples), async (bytes) => {
      const job = { sharp, deadline: new Deadline(20_000), maxPixels: 100_000 };
      const outcome = await inspect(job, bytes, {})
        .then((picture) => decode(picture, picture.metadata))
        .catch((error) => error);
      if (outcome instanceof Error) expect(['unusable_image', 'too_large']).toContain(outcome.code);
      else expect(outcome.data).toHaveLength(outcome.width * outcome.height * outcome.channels);
    });
    await fc.assert(property, { numRuns: 1000 });
  });

  test('the header readers give an answer', async () => {
    const exif = Buffer.concat([Buffer.from('II*\0\x08\0\0\0\x01\0', 'latin1'), words([0x48769, 1, 8, 0])]);
    const samples = [
      await profileOf('srgb'),
      greyPng(2, 1, 9),
      exif,
      Buffer.from('\0\0\0\x10ftypavif\0\0\0\0'),
    ];
    fc.assert(
      fc.property(damaged(samples), (bytes) => {
        expect(isSrgbProfile(bytes)).toBeTypeOf('boolean');
        expect(typeof pngCorrection(bytes)).toMatch(/function|undefined/);
        expect(withoutExifLoops(bytes)).toHaveLength(bytes.length);
        expect(formatOf(bytes)).not.toBe('svg');
      }),
    );
  });

  test('Accept never brings AVIF to a route without it', () => {
    const negotiate = createNegotiator(false);
    const piece = fc.oneof(
      fc.constantFrom('image/avif', 'image/webp', '*/*', ',', ';q=', '0.5'),
      fc.string(),
    );
    fc.assert(fc.property(fc.array(piece), (pieces) => !negotiate(pieces.join('')).includes('avif')));
  });
});

test('a layout never enlarges, never passes its box, and crops or pads but not both', () => {
  const side = fc.integer({ min: 1, max: 8192 });
  const size = fc.record({ width: side, height: side });
  fc.assert(
    fc.property(size, size, fc.constantFrom('inside', 'cover', 'contain'), (source, box, fit) => {
      const { scaled, canvas } = layOut(source, { ...box, fit, enlarge: false });
      return (
        covers(source, scaled) &&
        covers(box, canvas) &&
        (fit === 'cover' ? covers(scaled, canvas) : covers(canvas, scaled))
      );
    }),
  );
});
