import { unescape as decodeLeniently } from 'node:querystring';
import type { HeaderMap } from './call.ts';

export const MASK = '***';
/**
 * The shortest secret that is masked. Shorter ones turn up by chance in ordinary text, where the mask would
 * give them away.
 */
const MIN_MASKED_LENGTH = 4;
/**
 * In a header, a secret shorter than this is masked only as a whole word, since a chance match would break
 * the reply.
 */
const DISTINCTIVE_LENGTH = 8;
/**
 * Values that are not masked in headers. Upstreams are sent host names and media types too, and rightly echo
 * them.
 */
const HOST_OR_MEDIA_TYPE =
  /^(?:https?:\/\/)?(?:[a-z\d-]+\.)+[a-z]{2,}(?::\d+)?\/?$|^(?:application|text|image)\/[\w.+-]+$/;
/** Headers that hold only the protocol's own values, and are never masked. */
const PROTOCOL_HEADERS = new Set([
  'content-length',
  'content-encoding',
  'date',
  'vary',
  'connection',
  'accept-ranges',
]);
const QUERY = /\?([^#\s<>"]*)/g;

const escaped = (text: string) => text.replace(/[^\w]/g, '\\$&');

function patternOf(secrets: readonly string[], wholeWords: boolean): RegExp {
  const spellings = secrets
    .filter((secret) => secret.length >= MIN_MASKED_LENGTH)
    .flatMap((secret) => [
      secret,
      JSON.stringify(secret).slice(1, -1),
      Buffer.from(secret).toString('latin1'),
      encodeURIComponent(Buffer.from(secret).toString()),
      new URLSearchParams({ s: secret }).toString().slice(2),
    ]);
  // Longest first, so that a secret which contains another leaves nothing behind.
  const choices = [...new Set(spellings)]
    .sort((a, b) => b.length - a.length)
    .map((text) =>
      wholeWords && text.length < DISTINCTIVE_LENGTH
        ? `(?<=^|[= ])${escaped(text)}(?=$|[&#>;, ])`
        : escaped(text),
    );
  return new RegExp(choices.join('|') || '(?!)', 'g');
}

function showsText(headers: HeaderMap, text: string): boolean {
  for (const name in headers) {
    const value = String(headers[name]);
    if (value.length < text.length) continue;
    if (value.includes(text)) return true;
    if (!value.includes('%')) continue;
    // Decoded twice, for a URL within a URL.
    const decoded = decodeLeniently(value);
    if (decoded.includes(text) || decodeLeniently(decoded).includes(text)) return true;
  }
  return false;
}

/** The secrets that the gateway knows. Every relayed header, error and log line passes through here. */
export class Secrets {
  readonly values: readonly string[];
  readonly #inText: RegExp;
  readonly #inHeaders: RegExp;

  constructor(values: readonly string[]) {
    this.values = values;
    this.#inText = patternOf(values, false);
    this.#inHeaders = patternOf(
      values.filter((value) => !HOST_OR_MEDIA_TYPE.test(value)),
      true,
    );
  }

  /** Hides each secret as written, and as a URL or JSON would spell it. */
  mask(text: string): string {
    return this.values.length > 0 ? text.replace(this.#inText, MASK) : text;
  }

  /**
   * Masks the known secrets, and this call's `own`, in headers. Returns the same object if there is nothing
   * to mask.
   */
  keepOutOf(headers: HeaderMap, ...own: (string | undefined)[]): HeaderMap {
    const echoed = own.filter((secret): secret is string => Boolean(secret && showsText(headers, secret)));
    if (echoed.length > 0) return this.keepOutOf(new Secrets(echoed).keepOutOf(headers));
    if (this.values.length === 0) return headers;
    let kept = headers;
    for (const name in headers) {
      const value = headers[name];
      if (value === undefined || PROTOCOL_HEADERS.has(name) || !this.#shows(String(value))) continue;
      if (kept === headers) kept = { ...headers };
      kept[name] = Array.isArray(value) ? value.map((line) => this.#clean(line)) : this.#clean(value);
    }
    return kept;
  }

  /** Whether text contains a secret. It is also decoded twice, for a URL within a URL, as in `?next=`. */
  #shows(text: string, decodings = 2): boolean {
    if (text.search(this.#inHeaders) !== -1) return true;
    return decodings > 0 && text.includes('%') && this.#shows(decodeLeniently(text), decodings - 1);
  }

  /**
   * Removes secrets from a header's value. A URL loses the whole query entry, and still works since the
   * gateway adds it again.
   */
  #clean(value: string): string {
    const withoutEntries = value.replace(QUERY, (_, query: string) => {
      const kept = query.split('&').filter((entry) => !this.#shows(entry));
      return kept.length > 0 ? `?${kept.join('&')}` : '';
    });
    const text = withoutEntries.replace(this.#inHeaders, MASK);
    return this.#shows(text) ? MASK : text;
  }
}
