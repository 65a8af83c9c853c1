import { isIP } from 'node:net';
import { domainToUnicode } from 'node:url';
import { LRUCache } from 'lru-cache';
import { digest } from '../../core/digest.ts';
import { loadSharp } from '../image/engine.ts';

/**
 * The letters, as pen strokes on a grid 8 wide and 12 high. Text would need a font, which a container may not
 * have.
 */
const GLYPHS: Record<string, string> = {
  a: 'M-.5 12 4 0l4.5 12M1 8.5h6',
  b: 'M.5 6h3.5a3 3 0 0 0 0-6H.5v12H5a3 3 0 0 0 0-6H4',
  c: 'M8.5 2A5.2 6 0 1 0 8.5 10',
  d: 'M0 0v12h3a5.5 6 0 0 0 0-12z',
  e: 'M7.5 0h-7v12h7M.5 6h6',
  f: 'M7.5 0H1v12M1 6h5.5',
  g: 'M8 1.5A5.2 6 0 1 0 9 9.5v-3H5',
  h: 'M0 0v12M8 0v12M0 6h8',
  i: 'M4 0v12M1.5 0h5M1.5 12h5',
  j: 'M7 0v8.5a3.25 3.5 0 0 1-6.5 0',
  k: 'M.5 0v12M7.5 0l-7 7.5M3.2 5 8 12',
  l: 'M1 0v12h6.5',
  m: 'M-1 12V0l5 8 5-8v12',
  n: 'M0 12V0l8 12V0',
  o: 'M4 0a5 6 0 0 0 0 12A5 6 0 0 0 4 0z',
  p: 'M.5 12V0h4a3.5 3.5 0 0 1 0 7h-4',
  q: 'M4 0a5 6 0 0 0 0 12A5 6 0 0 0 4 0zM5 8.5l4 4',
  r: 'M.5 12V0h4a3.3 3.3 0 0 1 0 6.6h-4M4.5 6.6 8 12',
  s: 'M7.5 1.5C6-.8.5-.6.5 3c0 3.8 7.3 2 7.3 6 0 3.7-6 3.8-7.6 1.3',
  t: 'M-.5 0h9M4 0v12',
  u: 'M0 0v8a4 4 0 0 0 8 0V0',
  v: 'M-.5 0 4 12 8.5 0',
  w: 'M-2 0 1 12l3-9 3 9 3-12',
  x: 'M0 0l8 12M8 0 0 12',
  y: 'M-.3 0 4 6.5 8.3 0M4 6.5V12',
  z: 'M0 0h8L0 12h8',
  0: 'M0 4v4a4 4 0 0 0 8 0V4a4 4 0 0 0-8 0z',
  1: 'M1.5 2.5 5 0v12',
  2: 'M.5 3C1-1 7.5-1 7.5 3.3c0 3-4.5 5-7 8.7h7.3',
  3: 'M.7 1.5C2-.7 7.2-.8 7.2 2.8c0 2-1.7 3-3.7 3 2.5 0 4.2 1 4.2 3.1 0 3.8-6 3.9-7.4 1.4',
  4: 'M6 12V0L-.3 8.5h8.6',
  5: 'M7 0H1.5L1 5.3C4 3.5 7.7 4.8 7.7 8.2c0 4.3-5.7 4.8-7.3 2.2',
  6: 'M6.5.3C2.5-.8.2 2.5.2 8.2a3.8 3.8 0 0 0 7.6 0 3.8 3.8 0 0 0-7.6 0',
  7: 'M0 0h8L3 12',
  8: 'M4 5.5A3.2 2.75 0 0 0 4 0a3.2 2.75 0 0 0 0 5.5A3.8 3.25 0 0 1 4 12a3.8 3.25 0 0 1 0-6.5z',
  9: 'M1.5 11.7c4 1.1 6.3-2.2 6.3-7.9a3.8 3.8 0 0 0-7.6 0 3.8 3.8 0 0 0 7.6 0',
};

/**
 * The globe that is drawn for an IP address, or for a name that does not start with a Latin letter or digit.
 */
const GLOBE = 'M4-1a7 7 0 0 0 0 14A7 7 0 0 0 4-1a3 7 0 0 0 0 14A3 7 0 0 0 4-1M-3 6h14';

/** The tiles' background colours. Each is dark enough for a white letter. */
const COLOURS = [
  'b91c1c',
  'c2410c',
  'a16207',
  '15803d',
  '0f766e',
  '0369a1',
  '4338ca',
  '7e22ce',
  'be185d',
  '475569',
];

const drawn = new LRUCache<string, Buffer>({ max: 256 });

/** A square with the site's initial, in a colour that depends only on its name. */
export async function letterTile(hostname: string, size: number): Promise<Buffer> {
  const name = domainToUnicode(hostname).replace(/^www\./, '');
  // Decomposing puts an accented letter's base first.
  const glyph = isIP(hostname) ? undefined : GLYPHS[name.normalize('NFD').charAt(0)];
  const colour = COLOURS[Number.parseInt(digest(name).slice(0, 4), 16) % COLOURS.length];
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="${size}" height="${size}" viewBox="-8 -6 24 24">
    <rect x="-8" y="-6" width="24" height="24" rx="4.5" fill="#${colour}"/>
    <path d="${glyph ?? GLOBE}" stroke-width="${glyph ? 2.2 : 1.3}"
      fill="none" stroke="#fff" stroke-linecap="round" stroke-linejoin="round"/></svg>`;
  let png = drawn.get(svg);
  if (!png) {
    // Drawing a tile takes a millisecond and happens when time is short, so it skips the queue for resizes.
    png = await (await loadSharp())(Buffer.from(svg)).png().toBuffer();
    drawn.set(svg, png);
  }
  return png;
}
