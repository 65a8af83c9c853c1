import { Parser } from 'htmlparser2';
import { LRUCache } from 'lru-cache';
import type { SharpModule } from './engine.ts';
import { unusable } from './errors.ts';
import { formatOf } from './sniff.ts';

const MODERN_CSS =
  /\b(var|calc|clamp|color-mix|light-dark|(ok)?l(ab|ch)|color|path)\(|@(media|layer|supports|container|scope)|:(is|where|has)\(/i;
const NESTED_CSS = /<style\b[^<>]*>(?:<!\[CDATA\[)?[^<{]*(?:\{[^<{}]*\}[^<{]*)*\{[^<{}]*\{/;
const EMOJI = /\p{Emoji_Presentation}|\uFE0F/u;
/** Matches a picture in a data URL, and captures the text before its media type, and its base64. */
const EMBEDDED_PICTURE = /(href\s*=\s*["']\s*data:)[^,"']{0,100};base64,([^"']*)/gi;
const MAX_DEPTH = 1024;
const MAX_LETTERS_TRIED = 12;

/**
 * Rewrites an SVG so that librsvg draws it correctly, or throws. librsvg draws what it does not support as
 * black, or not at all.
 */
export async function drawable(sharp: SharpModule, svg: Buffer): Promise<Buffer> {
  // Latin-1 keeps every byte as it is, whatever the encoding.
  const source = withCorrectMediaTypes(svg.toString('latin1'));
  if (/<(\w+:)?(text|foreignObject)\b/.test(source)) await checkContent(sharp, svg.toString());
  if (!MODERN_CSS.test(source) && !NESTED_CSS.test(source.slice(0, 16_384)))
    return Buffer.from(source, 'latin1');
  return Buffer.from((await import('./svg-css.ts')).withPlainCss(source), 'latin1');
}

/**
 * Corrects the media types of embedded pictures. librsvg draws only a PNG, JPEG or SVG that is labelled
 * correctly.
 */
function withCorrectMediaTypes(svg: string): string {
  return svg.replace(EMBEDDED_PICTURE, (whole, start: string, encoded: string) => {
    // Strip the character references with which editors break long lines.
    const bytes = Buffer.from(encoded.replace(/&#\w+;/g, ''), 'base64');
    const format = formatOf(bytes);
    if (format === undefined) return whole;
    if (format === 'png' || format === 'jpeg') return `${start}image/${format};base64,${encoded}`;
    if (format !== 'svg')
      throw unusable(`The SVG embeds a picture in ${format.toUpperCase()}, which cannot be drawn here.`);
    return `${start}image/svg+xml;base64,${btoa(withCorrectMediaTypes(bytes.toString('latin1')))}`;
  });
}

async function checkContent(sharp: SharpModule, svg: string): Promise<void> {
  const open: string[] = [];
  const letters = new Set<string>();
  // Inside a `<switch>`, a `foreignObject` is harmless: librsvg draws the next alternative instead.
  const isInHtml = () => open.includes('foreignObject') && !open.includes('switch');
  const refuseHtml = () => unusable('The SVG holds HTML in a foreignObject, which cannot be drawn here.');
  const parser = new Parser(
    {
      onopentag(name, { style = '' }) {
        if (isInHtml() && (name === 'img' || /background|border/.test(style))) throw refuseHtml();
        if (open.push(name.replace(/.*:/, '')) > MAX_DEPTH) throw unusable('The SVG is nested too deeply.');
      },
      onclosetag: () => void open.pop(),
      ontext(text) {
        if (!text.trim()) return;
        if (isInHtml()) throw refuseHtml();
        if (!open.includes('text') || /^(title|desc)$/.test(open.at(-1) ?? '')) return;
        if (EMOJI.test(text)) throw unusable('The SVG has an emoji, which cannot be drawn in colour here.');
        // One letter is tested for all of ASCII.
        for (const [letter] of text.matchAll(/[\p{L}\p{N}\p{S}\p{Co}]/gu))
          if (letters.size < MAX_LETTERS_TRIED) letters.add(letter < '\x7f' ? 'a' : letter);
      },
    },
    { xmlMode: true },
  );
  parser.end(svg);
  for (const letter of letters)
    if (!(await hasGlyph(sharp, letter)))
      throw unusable('The SVG has text for which this server has no font.');
}

const glyphs = new LRUCache<string, boolean>({ max: 4096 });

/**
 * Whether an installed font has a letter. A missing one is drawn as a rectangular frame, which this detects.
 */
async function hasGlyph(sharp: SharpModule, letter: string): Promise<boolean> {
  const known = glyphs.get(letter);
  if (known !== undefined) return known;
  const sample = `<svg xmlns="http://www.w3.org/2000/svg" width="200" height="160"><text x="20" y="110" font-size="80">&#${letter.codePointAt(0)};</text></svg>`;
  const { data, info } = await sharp(Buffer.from(sample))
    .extractChannel('alpha')
    .raw()
    .toBuffer({ resolveWithObject: true });
  const inked = [...data.keys()].filter((at) => (data[at] ?? 0) > 64);
  const [xs, ys] = [inked.map((at) => at % info.width), inked.map((at) => Math.floor(at / info.width))];
  const [left, right, top, bottom] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  const onEdge = xs.filter(
    (x, index) => x === left || x === right || ys[index] === top || ys[index] === bottom,
  );
  const isFramed = onEdge.length >= 0.95 * 2 * (right - left + bottom - top);
  const isSolid = inked.length > 0.9 * (right - left) * (bottom - top);
  const has = inked.length > 0 && (!isFramed || isSolid);
  glyphs.set(letter, has);
  return has;
}
