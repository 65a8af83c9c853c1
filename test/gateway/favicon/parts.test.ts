import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inlineBytes, linkedIcons, manifestIcons } from '../../../gateway/handlers/favicon/candidates.ts';
import { HeadReader } from '../../../gateway/handlers/favicon/head.ts';
import { pageAddresses } from '../../../gateway/handlers/favicon/page.ts';
import { letterTile } from '../../../gateway/handlers/favicon/tile.ts';
import { look } from '../image/pictures.ts';

// Nothing in this file can send a request or look a name up.

const BASE = new URL('https://site.test/');

test.each([
  [' bücher.test ', ['https://xn--bcher-kva.test/', 'http://xn--bcher-kva.test/']],
  ['site.test:8443/a', ['https://site.test:8443/a', 'http://site.test:8443/a']],
  ['//site.test', ['https://site.test/', 'http://site.test/']],
  ['HTTP://例え.test/a', ['http://xn--r8jz45g.test/a']],
])('%j is looked for at %j', (input, urls) => {
  expect(pageAddresses(input, { check: (url) => new URL(url) }).map(String)).toEqual(urls);
});

function read(bytes, contentType, chunkSize = bytes.length) {
  const head = new HeadReader(contentType);
  for (let at = 0; at < bytes.length && !head.done; at += chunkSize)
    head.write(bytes.subarray(at, at + chunkSize));
  return head;
}

test.each([
  ['the header', 'text/html; charset="windows-1251"', '<meta charset=utf-8>', '\xe6'],
  ['a meta tag', 'text/html', '<meta charset=windows-1251>', '\xe6'],
  ['http-equiv', undefined, '<meta http-equiv=Content-Type content="text/html; charset=koi8-r">', '\xd6'],
  ['neither', 'text/html; charset=nonsense', '', '\xd0\xb6'],
])('the encoding comes from %s', (_, contentType, meta, letter) => {
  const page = Buffer.from(`<head><link rel=icon href=${letter}.png>${meta}</head>`, 'latin1');
  for (const size of [1, 7, 1000])
    expect(read(page, contentType, size).links.map(({ href }) => href)).toEqual(['ж.png']);
});

test('endless nesting ends the head', () => {
  expect(read(Buffer.from('<b>'.repeat(600_000))).done).toBe(true);
});

test('any page gives the same web or data links, however it is cut into chunks', () => {
  const piece = fc.oneof(
    fc.constantFrom(
      '<link rel=icon href=',
      '<link rel=icon href=a>',
      ' sizes=',
      '>',
      '"',
      '<!--',
      '-->',
      '<script>',
      '</script>',
      '<svg>',
      '</svg>',
      '<head>',
      '</head>',
      '&amp',
      'data:',
      'file:',
      '//[',
    ),
    fc.string({ unit: 'grapheme', maxLength: 4 }),
  );
  fc.assert(
    fc.property(
      fc.array(piece, { maxLength: 30, size: 'max' }),
      fc.integer({ min: 1, max: 9 }),
      (pieces, size) => {
        const page = Buffer.from(` ${pieces.join('')}`);
        const { links } = read(page);
        expect(read(page, undefined, size).links).toEqual(links);
        for (const { url } of linkedIcons(links, BASE, 32)) expect(url.protocol).toMatch(/^(https?|data):$/);
      },
    ),
  );
});

test('any manifest gives a list of usable candidates', () => {
  const value = fc.oneof(fc.jsonValue(), fc.constantFrom('a.png', '48x48', 'any'));
  const icon = fc.record({ src: value, sizes: value, type: value, purpose: value }, { requiredKeys: [] });
  const manifest = fc.oneof(
    fc.string(),
    fc.json(),
    fc.array(icon).map((icons) => JSON.stringify({ icons })),
  );
  fc.assert(
    fc.property(manifest, (text) => manifestIcons(Buffer.from(text), BASE, 32).every(({ side }) => side > 0)),
  );
});

test('data URLs give back their bytes', () => {
  fc.assert(
    fc.property(fc.uint8Array(), (array) => {
      const bytes = Buffer.from(array);
      const forms = [
        `; BASE64,${encodeURIComponent(bytes.toString('base64'))}`,
        `,${bytes.toString('hex').replace(/../g, '%$&')}`,
      ];
      return forms.every((form) => inlineBytes(new URL(`data:image/png${form}`)).equals(bytes));
    }),
  );
});

/** Where the tile is white, whatever its colour. */
async function inkOf(host) {
  const { data } = await look({ status: 200, body: await letterTile(host, 48) });
  return Array.from(
    { length: 48 * 48 },
    (_, i) => +data.subarray(i * 4, i * 4 + 4).every((v) => v === 255),
  ).join('');
}

test('every letter and digit has a tile of its own, and other scripts share one', async () => {
  const inks = await Promise.all(
    [...'abcdefghijklmnopqrstuvwxyz0123456789ж'].map((c) => inkOf(new URL(`http://${c}.test`).hostname)),
  );
  expect(new Set(inks).size).toBe(37);
  for (const ink of inks) expect(ink.replaceAll('0', '').length).toBeGreaterThan(50);
  expect(await inkOf('xn--r8jz45g.test')).toBe(inks.at(-1));
});

test('a tile passes over www and accents', async () => {
  expect(await letterTile('www.site.test', 32)).toEqual(await letterTile('site.test', 32));
  const [accented, plain, other] = await Promise.all(
    [new URL('http://école.test').hostname, 'e.test', 'x.test'].map(inkOf),
  );
  const difference = (a, b) => [...a].filter((bit, i) => bit !== b[i]).length;
  expect(difference(accented, plain)).toBeLessThan(difference(accented, other) / 10);
});
