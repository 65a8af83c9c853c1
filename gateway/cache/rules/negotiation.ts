import { listOf, preferences } from '../../http/headers.ts';

// What a request's `Accept` and its siblings ask for, whatever their spelling.

/** The types that scripts list beside JSON: axios and jQuery. */
const BESIDE_JSON = new Set(['application/json', 'text/plain', 'text/javascript', '*/*']);
/** The types that browsers list when they navigate, besides images. */
const BESIDE_HTML = new Set([
  'text/html',
  'application/xhtml+xml',
  'application/xml',
  'application/signed-exchange',
  '*/*',
]);
const EVERYDAY_MEMBER = /^[^;]+(;\s*v=b\d)?(;\s*q=(1|0?\.\d*[1-9]\d*))?$/;

const isImage = (type: string) => type.startsWith('image/') || type === 'video/*';

/**
 * Which of the everyday spellings of `Accept` this is: those that browsers and their libraries send by
 * themselves. All of them take JSON. Nothing for any other, which asks for something in particular.
 */
export function everydayKind(accept: string): string | undefined {
  const members = listOf(accept);
  if (!members.every((member) => EVERYDAY_MEMBER.test(member))) return undefined;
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

/** Equal for two values of a header that ask for the same content. Empty if it asks for nothing in particular. */
export function askedFor(name: string, value: string): string {
  if (name === 'accept') return everydayKind(value) ? '' : value;
  if (name === 'accept-language') return languagesIn(value).join();
  return name === 'accept-charset' && value.trim() === '*' ? '' : value;
}

/** Browsers differ in their q-values, and in whether `en` follows `en-US`, where it is implied. */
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
