import { isMapping } from '../../core/json.ts';
import { bySuitability } from '../image/ico.ts';
import type { Attributes } from './head.ts';

export interface Candidate {
  url: URL;
  /** The icon's declared or likely size, in pixels. */
  side: number;
  /** Whether `side` is only a guess. */
  guessed: boolean;
  /**
   * Set for an icon that is made for a dark theme or to be cropped. It is used only when nothing else works.
   */
  lastResort: boolean;
}

const USUAL_ICON_SIDE = 48;
const USUAL_TOUCH_SIDE = 180;
const MAX_MANIFEST_ICONS = 64;

const wordsOf = (value: unknown) => (typeof value === 'string' ? value.toLowerCase().split(/\s+/) : []);

/** Resolves a link. Undefined if it is empty, or is not an `http:`, `https:` or `data:` URL. */
export function resolve(href: unknown, base: URL): URL | undefined {
  const url = typeof href === 'string' && href.trim() !== '' && URL.parse(href, base.href);
  if (!url) return undefined;
  url.hash = '';
  return ['http:', 'https:', 'data:'].includes(url.protocol) ? url : undefined;
}

export function linkedIcons(links: Attributes[], base: URL, wanted: number): Candidate[] {
  return links.flatMap(({ rel, href, sizes, type, media }) => {
    const roles = wordsOf(rel);
    const touch = roles.includes('apple-touch-icon') || roles.includes('apple-touch-icon-precomposed');
    const url = resolve(href, base);
    if (!url || !(touch || roles.includes('icon'))) return [];
    const stated = statedSide(url, sizes, type, wanted);
    const side = stated ?? (touch ? USUAL_TOUCH_SIDE : USUAL_ICON_SIDE);
    return [{ url, side, guessed: !stated, lastResort: /scheme\s*:\s*dark/i.test(media ?? '') }];
  });
}

export function linkedManifest(links: Attributes[], base: URL): URL | undefined {
  return resolve(links.find(({ rel }) => wordsOf(rel).includes('manifest'))?.href, base);
}

export function manifestIcons(manifest: Buffer, base: URL, wanted: number): Candidate[] {
  const icons = iconsIn(manifest);
  if (!Array.isArray(icons)) return [];
  return icons.slice(0, MAX_MANIFEST_ICONS).flatMap((icon: unknown) => {
    if (!isMapping(icon)) return [];
    const url = resolve(icon.src, base);
    const purposes = wordsOf(icon.purpose || 'any');
    if (!url || !(purposes.includes('any') || purposes.includes('maskable'))) return [];
    const stated = statedSide(url, icon.sizes, icon.type, wanted);
    return [
      { url, side: stated ?? USUAL_TOUCH_SIDE, guessed: !stated, lastResort: !purposes.includes('any') },
    ];
  });
}

export function conventionalIcon(page: URL): Candidate {
  return { url: new URL('/favicon.ico', page), side: USUAL_ICON_SIDE, guessed: true, lastResort: false };
}

export function conventionalTouchIcon(page: URL): Candidate {
  return { ...conventionalIcon(page), url: new URL('/apple-touch-icon.png', page), side: USUAL_TOUCH_SIDE };
}

/** Sorts candidates, best first. Equal ones keep the page's order. */
export function rank(candidates: Candidate[], wanted: number): Candidate[] {
  return candidates.toSorted(
    (a, b) => Number(a.lastResort) - Number(b.lastResort) || bySuitability(a.side, b.side, wanted),
  );
}

function statedSide(url: URL, sizes: unknown, type: unknown, wanted: number): number | undefined {
  const isDrawing = wordsOf(type).includes('image/svg+xml') || /\.svg$|^image\/svg/i.test(url.pathname);
  // An SVG ranks above any bitmap that needs scaling, but below one of exactly this size.
  if (isDrawing) return wanted + 0.5;
  return wordsOf(sizes)
    .map((size) => /^(\d{1,5})x(\d{1,5})$/.exec(size))
    .map((match) => (match ? Math.max(Number(match[1]), Number(match[2])) : 0))
    .filter((side) => side > 0)
    .sort((a, b) => bySuitability(a, b, wanted))[0];
}

function iconsIn(manifest: Buffer): unknown {
  try {
    return JSON.parse(new TextDecoder().decode(manifest))?.icons;
  } catch {
    return undefined;
  }
}

/** The content of a `data:` URL. */
export function inlineBytes(url: URL): Buffer {
  const comma = url.href.indexOf(',');
  if (comma === -1) return Buffer.alloc(0);
  const text = url.href
    .slice(comma + 1)
    .replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  const isBase64 = url.href.slice(0, comma).split(';').at(-1)?.trim().toLowerCase() === 'base64';
  return Buffer.from(text, isBase64 ? 'base64' : 'latin1');
}
