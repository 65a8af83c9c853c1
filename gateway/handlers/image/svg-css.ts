import { formatRgb, parse as parseColour } from 'culori';
import { type AtRule, type Container, parse } from 'postcss';
import { own } from '../../routing/url.ts';
import { unusable } from './errors.ts';

const STYLE = /(<(?:\w+:)?style\b[^<>]*(?<!\/)>)([\s\S]*?)(<\/(?:\w+:)?style>|$)/g;
const ATTRIBUTE =
  /(\s(?:style|fill|stroke[\w-]*|[\w-]*color|[\w-]*opacity|font[\w-]*)\s*=\s*)("[^"]*"|'[^']*')/g;
const ROOT = /^(:root|svg|:host|html|\*)$/;
/**
 * Media queries that a browser always or never matches by default. Any other depends on where the picture is
 * shown.
 */
const ALWAYS = /^(all|screen|\(prefers-color-scheme:light\)|\(prefers-[\w-]+:no-preference\))$/;
const NEVER = /^(print|\(prefers-[\w-]+(:(dark|reduce|more|less))?\)|\(forced-colors(:active)?\))$/;
const HARMLESS_RULES = /^(font-face|(-\w+-)?keyframes|charset|namespace|page|import)$/i;
const UNDRAWN = /\b(var|calc|clamp|color-mix|light-dark|(?:ok)?l(?:ab|ch)|color|path)\(/i;
const ENTITIES = { gt: '>', lt: '<', amp: '&', quot: '"', apos: "'" };
const MAX_CSS = 256 * 1024;

const cannotDraw = (what: string) => unusable(`The SVG uses ${what}, which cannot be drawn here.`);

/**
 * Rewrites an SVG's CSS into forms that librsvg knows, as a browser in light mode would read it. Throws if it
 * cannot.
 */
export function withPlainCss(svg: string): string {
  const variables = new Variables();
  let room = MAX_CSS;
  const sheets = Array.from(svg.matchAll(STYLE), ([, , css = '']) => {
    // Strip data URLs. An embedded font is large, and librsvg does not load it.
    const text = css.replace(/<!\[CDATA\[|\]\]>|url\(["']?data:[^)]*\)?/g, '');
    room -= text.length;
    if (room < 0) throw cannotDraw('this much CSS');
    const sheet = parse(
      text.replace(/&(\w+);/g, (entity, name: string) => own(ENTITIES, name) ?? entity),
      { map: false },
    );
    flatten(sheet);
    sheet.walkRules((rule) => {
      const isRoot = rule.selectors.some((selector) => ROOT.test(selector));
      rule.walkDecls(/^--/, ({ prop, value }) => variables.define(prop, value, isRoot));
    });
    return sheet;
  });
  const rootEnd = svg.indexOf('>', svg.search(/<(\w+:)?svg\b/));
  for (const { 2: quoted = '', index } of svg.matchAll(ATTRIBUTE)) {
    for (const [, name = '', value = ''] of quoted.slice(1, -1).matchAll(/(?:^|;)\s*(--[\w-]+)\s*:([^;]*)/g))
      variables.define(name, value.trim(), index < rootEnd);
  }

  const plain = (value: string) => plainValue(variables.fill(value));
  return svg
    .replace(ATTRIBUTE, (_, name: string, quoted: string) => {
      const value = plain(quoted.slice(1, -1).replace(/(^|;)\s*--[^;]*/g, '$1'));
      return `${name}"${value.replaceAll('"', "'")}"`;
    })
    .replace(STYLE, (_, open: string, _css: string, close: string) => {
      const sheet = sheets.shift();
      sheet?.walkDecls((declaration) => {
        if (declaration.prop.startsWith('--')) declaration.remove();
        else declaration.value = plain(declaration.value);
      });
      return open + String(sheet).replaceAll('&', '&amp;').replaceAll('<', '&lt;') + close;
    });
}

/** Flattens a stylesheet to a plain list of the rules that apply. */
function flatten(container: Container): void {
  for (const node of [...(container.nodes ?? [])]) {
    if (node.type === 'rule') {
      if (/:(is|where|has)\(/.test(node.selector)) throw cannotDraw('the selectors :is, :where or :has');
      flatten(node);
      if (node.some(({ type }) => type === 'rule')) throw cannotDraw('nested CSS rules');
    } else if (node.type === 'atrule' && applies(node)) {
      flatten(node);
      node.replaceWith(node.nodes ?? []);
    } else if (node.type === 'atrule') node.remove();
  }
}

function applies({ name, params }: AtRule): boolean {
  if (HARMLESS_RULES.test(name)) return false;
  if (name.toLowerCase() !== 'media') throw cannotDraw('a CSS at-rule other than @media');
  return params.split(',').some((query) => {
    const terms = query
      .toLowerCase()
      .replace(/\bonly\b/, '')
      .split(/\band\b/)
      .map((term) => term.replace(/\s/g, ''));
    if (terms.some((term) => NEVER.test(term))) return false;
    if (!terms.every((term) => ALWAYS.test(term))) throw cannotDraw('a media query on its size');
    return true;
  });
}

/**
 * The CSS custom properties. Each must have one value for the whole picture, since the cascade is not
 * implemented.
 */
class Variables {
  readonly #onRoot = new Map<string, string>();
  readonly #elsewhere = new Map<string, Set<string>>();
  #room = MAX_CSS;

  define(name: string, value: string, isRoot: boolean): void {
    if (isRoot) this.#onRoot.set(name, value);
    else this.#elsewhere.set(name, (this.#elsewhere.get(name) ?? new Set()).add(value));
  }

  fill(text: string, depth = 0): string {
    if (depth > 16) throw cannotDraw('CSS variables that refer to themselves');
    return replaceCalls(text, /\bvar\(/i, ([name = '', ...rest]) => {
      const fallback = rest.length > 0 ? rest.join(',') : undefined;
      const values = new Set([this.#onRoot.get(name) ?? fallback, ...(this.#elsewhere.get(name) ?? [])]);
      values.delete(undefined);
      if (values.size > 1) throw cannotDraw('a CSS variable with several values');
      const [value = 'inherit'] = values;
      this.#room -= value.length + 1;
      if (this.#room < 0) throw cannotDraw('this much CSS');
      return this.fill(value, depth + 1);
    });
  }
}

function plainValue(value: string): string {
  const inLight = replaceCalls(value, /\blight-dark\(/i, ([light = '']) => light);
  const plain = inLight.replace(/\b((ok)?l(ab|ch)|color)\([^()]*\)/gi, (text) => {
    const colour = parseColour(text.toLowerCase());
    return colour ? formatRgb(colour) : text;
  });
  const undrawn = UNDRAWN.exec(plain)?.[1];
  if (undrawn) throw cannotDraw(`the CSS function ${undrawn}()`);
  return plain;
}

/** Replaces each outermost call of a CSS function, given its arguments. */
function replaceCalls(text: string, opening: RegExp, replace: (args: string[]) => string): string {
  let done = '';
  let rest = text;
  for (let found = opening.exec(rest); found; found = opening.exec(rest)) {
    const args = [''];
    let at = found.index + found[0].length;
    for (let depth = 0; at < rest.length && (rest[at] !== ')' || depth > 0); at++) {
      depth += Number(rest[at] === '(') - Number(rest[at] === ')');
      if (rest[at] === ',' && depth === 0) args.push('');
      else args[args.length - 1] += rest.charAt(at);
    }
    done += rest.slice(0, found.index) + replace(args.map((arg) => arg.trim()));
    rest = rest.slice(at + 1);
  }
  return done + rest;
}
