import { unescape as decodeLeniently } from 'node:querystring';
import type { HeaderMap } from './call.ts';

export const MASK = '***';
/** Anything shorter turns up by chance in ordinary text, where starring it out would also give it away. */
const MIN_MASKED_LENGTH = 4;
/** In a header a chance match breaks the reply, so a shorter secret counts there only as a whole word. */
const DISTINCTIVE_LENGTH = 8;
/** Upstreams are sent such values too, and rightly name them in their replies. */
const HOST_OR_MEDIA_TYPE =
  /^(?:https?:\/\/)?(?:[a-z\d-]+\.)+[a-z]{2,}(?::\d+)?\/?$|^(?:application|text|image)\/[\w.+-]+$/;
/** These hold only the protocol's own words. */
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

  /** The same object if it shows no secret, nor any of `own`, which are the secrets of this call alone. */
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

  /** Decoded twice, for a URL within a URL, as in `?next=`. */
  #shows(text: string, decodings = 2): boolean {
    if (text.search(this.#inHeaders) !== -1) return true;
    return decodings > 0 && text.includes('%') && this.#shows(decodeLeniently(text), decodings - 1);
  }

  /** A URL loses the query entry, and so still works through the gateway, which adds it again. */
  #clean(value: string): string {
    const withoutEntries = value.replace(QUERY, (_, query: string) => {
      const kept = query.split('&').filter((entry) => !this.#shows(entry));
      return kept.length > 0 ? `?${kept.join('&')}` : '';
    });
    const text = withoutEntries.replace(this.#inHeaders, MASK);
    return this.#shows(text) ? MASK : text;
  }
}
