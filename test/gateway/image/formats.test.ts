import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startGateway, token } from '../../support/gateway.ts';
import { startUpstream } from '../../support/http.ts';
import {
  animation,
  BLUE,
  CLEAR,
  expectColour,
  expectQuarters,
  GREEN,
  greyPng,
  halfClear,
  ico,
  iconBitmap,
  look,
  paint,
  photo,
  pngChunk,
  QUARTERS,
  quarters,
  RED,
  solid,
  svg,
  WHITE,
  words,
  YELLOW,
} from './pictures.ts';

let gateway;
let files = 0;

beforeAll(async () => {
  gateway = await startGateway(
    `version: 1
limits: { imagePixels: 1000000, imageSource: 2mb }
routes:
  plain: { path: "/plain/[...file]", signed: true, timeout: 90s, image: { dir: pictures } }
  rich: { path: "/rich/[...file]", signed: true, timeout: 25s, image: { dir: pictures, avif: true, enlarge: true } }
`,
    { files: { 'pictures/.keep': '' } },
  );
});
afterAll(() => gateway.close());

/** Every file is named `.ico`, since only its bytes may count. */
async function resize(source, query = {}, { accept = 'image/webp,*/*', route = 'plain' } = {}) {
  const file = `${files++}.ico`;
  const bytes = await source;
  writeFileSync(join(gateway.dir, 'pictures', file), bytes.toBuffer ? await bytes.toBuffer() : bytes);
  return gateway.request(`/api/${route}/${file}?token=${token(route, { file, ...query })}`, {
    headers: { accept },
  });
}

const asPng = async (source, query = {}, options = {}) =>
  look(await resize(source, { format: 'png', ...query }, options));

function expectRefusal(reply, status, code, detail) {
  expect([reply.status, reply.json.code]).toEqual([status, code]);
  expect(reply.json.detail).toMatch(detail);
}

const afterJpegStart = (jpeg, bytes) => Buffer.concat([jpeg.subarray(0, 2), bytes, jpeg.subarray(2)]);

describe('sources', () => {
  test.each(['jpeg', 'png', 'webp', 'avif', 'gif', 'tiff'])('%s is known by its bytes', async (format) => {
    const reply = await resize(quarters(200, 100).toFormat(format), { width: 100 });
    expect(reply.headers).toMatchObject({
      'content-type': 'image/webp',
      'x-content-type-options': 'nosniff',
    });
    const picture = await look(reply);
    expect(picture.size).toEqual([100, 50]);
    expectQuarters(picture);
  });

  // Where each upright quarter is stored, from the EXIF specification's table.
  const STORED = ['0123', '1032', '3210', '2301', '0213', '1302', '3120', '2031'];
  test.each([1, 2, 3, 4, 5, 6, 7, 8])('EXIF orientation %i comes out upright', async (orientation) => {
    const colours = [...STORED[orientation - 1]].map((index) => QUARTERS[index]);
    const stored = orientation < 5 ? quarters(300, 200, colours) : quarters(200, 300, colours);
    const picture = await asPng(stored.withMetadata({ orientation }).jpeg({ quality: 95 }), { width: 60 });
    expect(picture.size).toEqual([60, 40]);
    expect(picture.orientation).toBeUndefined();
    expectQuarters(picture);
  });

  test('a JPEG that the decoder only warns about is resized', async () => {
    const jpeg = await photo();
    const scan = jpeg.indexOf(Buffer.from([0xff, 0xda]));
    const padded = Buffer.concat([jpeg.subarray(0, scan), Buffer.from([1, 2, 3]), jpeg.subarray(scan)]);
    await expect(sharp(padded).toBuffer()).rejects.toThrow(/extraneous/);
    expectQuarters(await asPng(padded, { width: 100 }));
  });

  test('a JPEG whose EXIF directories lead to each other is resized without them', async () => {
    const entries = Array.from({ length: 300 }, (_, i) =>
      words([[0x8769, 0x8825, 0xa005][i % 3] | (4 << 16), 1, 8]),
    );
    const block = Buffer.concat([Buffer.from('Exif\0\0II*\0\x08\0\0\0\x2c\x01', 'latin1'), ...entries]);
    const marker = Buffer.from([0xff, 0xe1, (block.length + 2) >> 8, (block.length + 2) & 255]);
    expectQuarters(await asPng(afterJpegStart(await photo(), Buffer.concat([marker, block]))));
  });

  test('an ICO gives the entry that suits the width', async () => {
    const file = ico([
      iconBitmap(16, 4, () => RED),
      iconBitmap(48, 8, () => BLUE),
      iconBitmap(32, 24, () => GREEN),
    ]);
    expectColour((await asPng(file, { width: 20 })).at(), GREEN);
    expect((await asPng(file)).size).toEqual([48, 48]);
  });

  test('HEIC is refused by name', async () => {
    const heic = Buffer.from('\0\0\0\x18ftypheic\0\0\0\0mif1heic', 'latin1');
    expectRefusal(await resize(heic), 422, 'unusable_image', /HEIC/);
  });

  test.each([
    ['an empty file', () => '', /not an image/],
    ['a page with a drawing in it', () => `<!doctype html><html>${svg('')}</html>`, /not an image/],
    ['half a JPEG', async () => (await photo(600, 600)).subarray(0, 2000), /JPEG.*could not be decoded/],
    ['a broken SVG', () => '<svg><g></svg>', /SVG.*could not be decoded/],
    ['a very long strip', () => greyPng(70_000, 1, 0), /on one side/],
  ])('%s is 422', async (_, make, detail) => {
    expectRefusal(await resize(make(), { width: 50 }), 422, 'unusable_image', detail);
  });
});

describe('limits', () => {
  test('pixels are counted from the header, before decoding could fail', async () => {
    expectRefusal(
      await resize(greyPng(30_000, 30_000, 0), { width: 10 }),
      413,
      'too_large',
      /1000000 pixels/,
    );
  });

  test('pixels are counted over all frames', async () => {
    const frames = await Promise.all([RED, GREEN, BLUE].map((colour) => solid(colour, 600).png().toBuffer()));
    const gif = sharp(frames, { join: { animated: true } }).gif({ effort: 1 });
    expectRefusal(await resize(gif, { width: 10 }), 413, 'too_large', /source image/);
  });

  test('bytes', async () => {
    expectRefusal(
      await resize(Buffer.concat([await photo(), Buffer.alloc(2_200_000)])),
      413,
      'too_large',
      /bytes/,
    );
  });

  test('a small source cannot ask for a huge result', async () => {
    const box = { width: 8000, height: 8000 };
    expectRefusal(await resize(photo(), { ...box, fit: 'contain' }), 413, 'too_large', /result/);
    expectRefusal(await resize(svg(''), box), 413, 'too_large', /result/);
  });
});

describe('colour', () => {
  const MUTED = [200, 90, 70, 255];
  const tagged = (profile) => solid(MUTED, 32).removeAlpha().withIccProfile(profile);

  test.each([
    ['Display P3', () => tagged('p3').png(), 2],

    // The trip to ink and back is not exact.
    ['CMYK', () => tagged('cmyk').toColourspace('cmyk').jpeg({ quality: 100 }), 18],
    ['tagged sRGB', () => tagged('srgb').png(), 1],
    ['16-bit', () => solid(MUTED, 32).toColourspace('rgb16').png(), 1],
  ])('%s becomes sRGB', async (_, make, tolerance) => {
    const picture = await asPng(make(), { width: 16 });
    expect(picture).toMatchObject({ space: 'srgb', depth: 'uchar', hasProfile: false });
    expectColour(picture.at(), MUTED, tolerance);
  });

  test('16-bit Display P3 becomes sRGB', async () => {
    // In a 16-bit pipeline sharp attaches the profile without converting the numbers.
    const source = tagged('p3').pipelineColourspace('rgb16').toColourspace('rgb16').png();
    expectColour((await asPng(source)).at(), [215, 81, 62, 255], 2);
  });

  test('Adobe RGB becomes sRGB', async () => {
    const fixed = (numbers) => words(numbers.map((n) => Math.round(n * 65_536))).swap32();
    const xyz = (...numbers) => Buffer.concat([Buffer.from('XYZ \0\0\0\0'), fixed(numbers)]);
    const curve = Buffer.from('curv\0\0\0\0\0\0\0\x01\x02\x33\0\0\0\0\0\0', 'latin1');
    const tags = Object.entries({
      wtpt: xyz(0.9642, 1, 0.8249),
      rXYZ: xyz(0.60974, 0.31111, 0.01947),
      gXYZ: xyz(0.20528, 0.62567, 0.06087),
      bXYZ: xyz(0.14919, 0.06322, 0.74457),
      rTRC: curve,
      gTRC: curve,
      bTRC: curve,
    });
    const table = tags.flatMap(([name], i) => [Buffer.from(name), words([216 + i * 20, 20]).swap32()]);
    const profile = Buffer.concat([Buffer.alloc(132), ...table, ...tags.map(([, tag]) => tag)]);
    profile.writeUInt32BE(profile.length);
    profile.write('\x02\x10\0\0mntrRGB XYZ ', 8);
    profile.write('acsp', 36);
    fixed([0.9642, 1, 0.8249]).copy(profile, 68);
    profile.writeUInt32BE(tags.length, 128);
    const length = profile.length + 16;
    const segment = Buffer.concat([
      Buffer.from([0xff, 0xe2, length >> 8, length & 255]),
      Buffer.from('ICC_PROFILE\0\x01\x01'),
      profile,
    ]);
    const jpeg = await solid([200, 100, 50, 255], 32).jpeg({ quality: 100 }).toBuffer();
    // By the published matrices, Adobe RGB (200, 100, 50) is sRGB (227, 100, 42).
    expectColour((await asPng(afterJpegStart(jpeg, segment))).at(), [227, 100, 42, 255], 3);
  });

  test("a PNG's gamma is honoured, as in a browser", async () => {
    const linear = greyPng(4, 1, 128, [pngChunk('gAMA', words([100_000]).swap32())]);
    expectColour((await asPng(linear)).at(), [188, 188, 188, 255], 1);
  });

  test("a palette's transparency is kept, or white in a JPEG", async () => {
    const source = await paint(64, 64, halfClear(64, RED)).png({ palette: true }).toBuffer();
    for (const format of ['png', 'webp', 'avif', 'jpeg']) {
      const picture = await look(await resize(source, { width: 32, format }));
      expectColour(picture.at(0.2), RED);
      expectColour(picture.at(0.8), format === 'jpeg' ? WHITE : CLEAR);
    }
  });

  test.each(['jpeg', 'png', 'webp', 'avif'])('no metadata reaches a %s', async (format) => {
    const source = await quarters(40, 40)
      .withExif({
        IFD0: { Artist: 'private-name' },
        IFD3: { GPSLatitudeRef: 'N', GPSLatitude: '51/1 30/1 0/1' },
      })
      .withXmp('<x:xmpmeta xmlns:x="adobe:ns:meta/">private-name</x:xmpmeta>')
      .jpeg()
      .toBuffer();
    expect(source.includes('private-name')).toBe(true);
    const reply = await resize(source, { format });
    const { exif, xmp, icc } = await look(reply);
    expect([exif, xmp, icc, reply.body.includes('private-name')]).toEqual([
      undefined,
      undefined,
      undefined,
      false,
    ]);
  });
});

describe('animation', () => {
  const timing = { delay: [50, 200, 1000], loop: 3 };

  test.each([
    ['gif', 'image/webp', 'webp'],
    ['webp', 'image/webp', 'webp'],
    ['gif', '*/*', 'gif'],
    ['webp', '*/*', 'gif'],
    ['gif', 'image/avif,image/webp', 'webp'],
  ])('%s with Accept %s keeps its frames, delays and loops as %s', async (input, accept, format) => {
    const reply = await resize(animation(input, timing), { width: 20 }, { accept, route: 'rich' });
    const picture = await look(reply, { animated: true });
    expect(picture).toMatchObject({ format, width: 20, pageHeight: 10, pages: 3, ...timing });
    for (const [i, colour] of [RED, GREEN, BLUE].entries())
      expectColour(picture.at(0.5, (i + 0.5) / 3), colour);
  });

  test.each([{ fit: 'cover', crop: 'smart' }, { fit: 'contain' }])('every frame takes %o', async (query) => {
    const reply = await resize(animation('gif', timing), { width: 16, height: 16, ...query });
    const picture = await look(reply, { animated: true });
    expect(picture).toMatchObject({ width: 16, pageHeight: 16, pages: 3, ...timing });
    expectColour(picture.at(0.5, 5 / 6), BLUE);
  });

  test('a still format gets the first frame', async () => {
    const picture = await asPng(animation('webp', timing));
    expect(picture.size).toEqual([40, 20]);
    expectColour(picture.at(), RED);
  });
});

describe('shape', () => {
  test.each([
    [{}, [200, 100]],
    [{ height: 25 }, [50, 25]],
    [{ width: 400 }, [200, 100]],
    [{ width: 50, height: 50 }, [50, 25]],
    [{ width: 50, height: 50, fit: 'cover' }, [50, 50]],
    [{ width: 400, height: 400, fit: 'cover' }, [100, 100]],
    [{ width: 400, height: 400, fit: 'contain' }, [400, 400]],
    [{ width: 1 }, [1, 1]],
  ])('200×100 with %o is %o', async (query, size) => {
    expect((await asPng(photo(), query)).size).toEqual(size);
  });

  test('a route may enlarge', async () => {
    expect((await asPng(photo(), { width: 400 }, { route: 'rich' })).size).toEqual([400, 200]);
  });

  test('contain pads with nothing, or with white in a JPEG', async () => {
    const query = { width: 64, height: 64, fit: 'contain' };
    const clear = await look(await resize(photo(), query, { accept: '*/*' }));
    expectColour(clear.at(0.5, 0.05), CLEAR);
    expectColour(clear.at(0.25, 0.35), RED);
    expectColour((await look(await resize(photo(), { ...query, format: 'jpeg' }))).at(0.5, 0.05), WHITE);
  });

  test('a smart crop finds a subject that the centre misses', async () => {
    const GREY = [128, 128, 128, 255];
    const scene = await paint(400, 100, (x, y) => (x > 310 && (x + y) % 16 < 12 ? RED : GREY))
      .png()
      .toBuffer();
    const redness = async (crop) => {
      const { data } = await asPng(scene, { width: 50, height: 50, fit: 'cover', crop });
      return data.filter((value, i) => i % 4 === 0 && value > 190).length / 2500;
    };
    expect(await redness('center')).toBe(0);
    expect(await redness('smart')).toBeGreaterThan(0.3);
  });

  test('a lower quality gives fewer bytes', async () => {
    const noise = await paint(100, 100, (x, y) => [(x * y * 7) % 256, (x * 31) % 256, y, 255])
      .png()
      .toBuffer();
    const [low, high] = await Promise.all([20, 90].map((quality) => resize(noise, { quality })));
    expect(low.body.length).toBeLessThan(high.body.length * 0.7);
  });
});

describe('format: auto', () => {
  const BROWSER = 'image/avif,image/webp,image/apng,image/*,*/*;q=0.8';

  test.each([
    [BROWSER, 'plain', 'webp'],
    [BROWSER, 'rich', 'avif'],
    ['image/avif;q=0.5,image/webp', 'rich', 'webp'],
    ['image/webp;q=0,*/*', 'plain', 'jpeg'],
    ['image/webp;q=0.5,image/jpeg', 'plain', 'jpeg'],
    ['IMAGE/WEBP; q=0.9, */*;q=0.1', 'plain', 'webp'],
    ['image/*', 'plain', 'jpeg'],
    ['image/png', 'plain', 'png'],
    ['text/html', 'plain', 'jpeg'],
  ])('a WebP source with Accept %s on the %s route is %s', async (accept, route, format) => {
    const reply = await resize(quarters(40, 40).removeAlpha().webp(), {}, { accept, route });
    expect(reply.headers).toMatchObject({
      'content-type': `image/${format}`,
      vary: expect.stringMatching(/accept/i),
    });
    expectQuarters(await look(reply), QUARTERS, 16);
  });

  test('a transparent WebP is PNG for a client without WebP', async () => {
    const picture = await look(await resize(paint(40, 40, halfClear(40, RED)).webp(), {}, { accept: '*/*' }));
    expect(picture.format).toBe('png');
    expectColour(picture.at(0.9), CLEAR);
  });

  test('a small graphic loses nothing as WebP', async () => {
    const stripes = () => paint(32, 32, (x) => QUARTERS[x % 4]);
    const picture = await look(await resize(stripes().png()));
    expect([picture.format, picture.data]).toEqual(['webp', await stripes().raw().toBuffer()]);
  });

  test('a named format does not vary', async () => {
    const { headers } = await resize(photo(), { format: 'jpeg' });
    expect([headers['content-type'], headers.vary]).toEqual(['image/jpeg', undefined]);
  });
});

describe('SVG', () => {
  test('is drawn sharp at the size asked, and never served as SVG', async () => {
    const drawing = svg(
      `<script>alert(1)</script><rect width="5" height="10" fill="rgb(${YELLOW.slice(0, 3)})"/>`,
    );
    const reply = await resize(
      `\ufeff<?xml version="1.0"?><!-- <html> -->${drawing}`,
      { width: 400 },
      { accept: 'image/svg+xml' },
    );
    const picture = await look(reply);
    expect([reply.headers['content-type'], picture.size]).toEqual(['image/png', [400, 400]]);
    expectColour(picture.at(0.499), YELLOW, 0);
    expectColour(picture.at(0.501), CLEAR, 0);
  });

  test('loads inline images, and nothing from outside', async () => {
    const red = await solid(RED, 8).png().toBuffer();
    const origin = await startUpstream((_, res) => res.end(red));
    const path = join(gateway.dir, 'pictures', 'red.png');
    writeFileSync(path, red);
    const image = (href) => `<image width="10" height="10" xlink:href="${href}"/>`;
    const outside = [path, `file://${path}`, 'red.png', `${origin.url}/red.png`].map(image).join('');
    const picture = await asPng(svg(`<style>@import url(${origin.url}/a.css);</style>${outside}`));
    await origin.close();
    expectColour(picture.at(), CLEAR, 0);
    expect(origin.hits()).toBe(0);
    expectColour((await asPng(svg(image(`data:image/png;base64,${red.toString('base64')}`)))).at(), RED);
  });

  test('that would take minutes to draw is stopped', async () => {
    const filter = '<filter id="f"><feTurbulence baseFrequency="1" numOctaves="9"/></filter>';
    const heavy = svg(filter + '<rect width="10" height="10" filter="url(#f)"/>'.repeat(2000));
    expectRefusal(await resize(heavy, { width: 900 }), 422, 'unusable_image', /too much time/);
  }, 90_000);
});
