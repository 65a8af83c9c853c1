import { isSecretName } from '../../core/secret-names.ts';
import type { Span } from '../showable.ts';
import type { Source } from './source.ts';

const MAX_WIDTH = 200;

const OPEN_SECTIONS = /^(version|basePath|trustedProxies|cors|defaults|limits|redis|routes)$/;
/** Keys under `upstreams` and `auth` whose values are safe to show. */
const OPEN_KEYS =
  /^(url|jwks|transparent|forwardHeaders|budget|limit|group|onStoreFailure|concurrency|queue|retries|retryAfter|breaker|failures|cooldown|issuer|audience|algorithms|clockTolerance|scheme|tolerance)$/;
const CLOSED_MAPS = /^(query|headers|keys|secret)$/;

const KEY = /^[\s-]*["']?([\w.-]+)["']?\s*:(?:\s|$)/;
const NAME = /(?<=^[\s-]*|[{,]\s*)["']?([\w.-]+)["']?\s*:(?=\s|$)/;
const VARIABLE = /\$\{(?:\w+|[A-Z_ -]+)(?:\}|:-)/;
const PLACEHOLDER = /\$\{(?:params|query|user|steps|item|body|env)\.[\w.-]*/;
const WORD = /[^\s,{}[\]"'$]+|\$/;
const TOKEN = new RegExp([NAME, VARIABLE, PLACEHOLDER, WORD].map(({ source }) => source).join('|'), 'g');

/** Words, small numbers and marks that give nothing away, even under a key that is not known. */
const HARMLESS = /^(Bearer|Basic|true|false|\d{1,3}(ms|[smhd])?|\d+\/\d*[smhd]|[-|>]+)$/;

const stars = (text: string) => '*'.repeat(text.length);

/**
 * A line for an error report, with every character in its column. It goes by the text alone and hides
 * whatever it cannot vouch for, since the file may not parse and a secret may sit under a misspelt key.
 * What lies within `vouchedFor` is shown, but for known secrets and the credentials in a URL.
 */
export function excerpt(
  source: Source,
  number: number,
  secrets: readonly string[],
  vouchedFor?: Span,
): string {
  let line = source.line(number).slice(0, 4 * MAX_WIDTH);
  for (const secret of secrets) if (secret.length > 3) line = line.replaceAll(secret, stars);
  line = line
    .replace(/\s+#.*/, '')
    .replace(/(?<=\/\/)[^\s"']*(?=@)|[^\s"'/]*:[^\s"'/]+(?=@)/g, stars)
    .replace(/(?<=\/\/\S+\/)[\w:%-]{20,}/g, stars)
    .replace(/(?<=\?[\w.%-]+=)[^\s"']*/g, stars)
    .slice(0, MAX_WIDTH);

  const keys = parentsOf(source, number);
  const section = keys[0] ?? KEY.exec(line)?.[1] ?? '';
  const inOpenSection = OPEN_SECTIONS.test(section) && !keys.includes('upstreams');
  // The first two levels are a section and a name of the operator's choosing.
  const closes = (key: string) =>
    inOpenSection ? key !== 'auth' && isSecretName(key, 'setting') : CLOSED_MAPS.test(key);
  let closed = keys.slice(2).some(closes);
  let key = keys.at(-1) ?? '';
  const [from = 0, to = 0] = vouchedFor?.map((offset) => offset - source.lineStart(number)) ?? [];
  const shown = line.replace(TOKEN, (token, name: string | undefined, column: number) => {
    if (name) {
      key = name;
      closed ||= closes(name);
    }
    closed ||= token.endsWith(':-') && isSecretName(token, 'setting');
    const isVouchedFor = column >= from && column < to;
    const open = isVouchedFor || (!closed && (inOpenSection || OPEN_KEYS.test(key)));
    return open || name || token.startsWith('${') || HARMLESS.test(token) ? token : stars(token);
  });
  return shown.replaceAll('\t', '→');
}

/** The keys that a line is indented under, outermost first. */
function parentsOf(source: Source, number: number): string[] {
  const indentOf = (line: string) => line.search(/[^\s-]|$/);
  const keys: string[] = [];
  let indent = indentOf(source.line(number));
  for (let above = number - 1; above > 0 && indent > 0; above--) {
    const line = source.line(above).slice(0, MAX_WIDTH);
    const key = indentOf(line) < indent && KEY.exec(line)?.[1];
    if (!key) continue;
    keys.unshift(key);
    indent = indentOf(line);
  }
  return keys;
}
