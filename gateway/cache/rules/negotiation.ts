import { commaList, preferences } from '../../http/headers.ts';

// Normalises `Accept`, `Accept-Language` and `Accept-Charset`, so that equivalent values share a cache key.

/** The types that axios and jQuery list beside JSON. */
const BESIDE_JSON = new Set(['application/json', 'text/plain', 'text/javascript', '*/*']);
/** The types that browsers list when they navigate, besides images. */
const BESIDE_HTML = new Set([
  'text/html',
  'application/xhtml+xml',
  'application/xml',
  'application/signed-exchange',
  '*/*',
]);
const COMMON_MEMBER = /^[^;]+(;\s*v=b\d)?(;\s*q=(1|0?\.\d*[1-9]\d*))?$/;

const isImage = (type: string) => type.startsWith('image/') || type === 'video/*';

/**
 * Classifies the default `Accept` values of browsers and HTTP libraries, all of which accept JSON. Returns
 * undefined for any other value, which is taken to ask for a specific format.
 */
export function commonAcceptKind(accept: string): string | undefined {
  const members = commaList(accept);
  if (!members.every((member) => COMMON_MEMBER.test(member))) return undefined;
  const types = byPreference(accept);
  const [first = '*/*'] = types;
  if (first === '*/*' && types.length <= 1) return 'any';
  if (first === 'application/json' && types.every((type) => BESIDE_JSON.has(type))) return 'json';
  if (!types.includes('*/*')) return undefined;

  const images = types.filter(isImage).sort();
  const others = types.filter((type) => !isImage(type));
  if (first === 'text/html' && others.every((type) => BESIDE_HTML.has(type)))
    return ['page', ...images].join();
  if (isImage(first) && others.length === 1) return images.join();
  return undefined;
}

/**
 * A header's value, normalised so that equivalent values are equal. Empty if it asks for nothing specific.
 */
export function askedFor(name: string, value: string): string {
  if (name === 'accept') return commonAcceptKind(value) ? '' : value;
  if (name === 'accept-language') return languagesIn(value).join();
  return name === 'accept-charset' && value.trim() === '*' ? '' : value;
}

/**
 * The languages in order of preference. Browsers differ in their q-values and in whether `en` follows
 * `en-US`, so both are ignored.
 */
function languagesIn(value: string): string[] {
  const languages = byPreference(value).filter((language) => language !== '*');
  const wanted = languages.filter((language, index) => !languages[index - 1]?.startsWith(`${language}-`));
  const refused = [...preferences(value)].filter(([, weight]) => weight === 0);
  return [...wanted, ...refused.map(([language]) => `!${language}`)];
}

function byPreference(value: string): string[] {
  return [...preferences(value)]
    .filter(([, weight]) => weight > 0)
    .sort(([, a], [, b]) => b - a)
    .map(([name]) => name);
}
