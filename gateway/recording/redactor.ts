import type { HeaderMap } from '../core/call.ts';
import { ExactNumber, stringifyJson } from '../core/exact-number.ts';
import { type Data, isMapping } from '../core/json.ts';
import { isSecretName } from '../core/secret-names.ts';
import { MASK, Secrets } from '../core/secrets.ts';
import { cookiePairs } from '../http/cookies.ts';
import { decodeQueryText, parseQuery } from '../routing/url.ts';
import { fieldsIn } from './fields.ts';
import { maskSecretFields } from './secret-fields.ts';

export const MAX_SECRETS = 500;
/** In bytes. A regular expression could not hold a much longer secret. */
const LONGEST_SECRET = 8 * 1024;
/** For all of a request's secrets together. A pattern for a megabyte of them takes seconds to compile. */
export const MAX_SECRET_BYTES = 32 * 1024;
const ITEMS_SHOWN = 10;
const VALUES_SHOWN = 300;
const LONGEST_TEXT = 4096;
/** A shorter value of an upstream's own headers and query, or of a cookie, is a setting such as `metric`. */
const DISTINCTIVE_LENGTH = 12;

const JWT = /\beyJ[\w-]+\.[\w.-]+/g;
const AFTER_SCHEME = /\b(Bearer|Basic) [\w.~+/=-]{12,}/gi;
/** `name=value` as in a query or a form, and `"name": "value"` as in JSON that could not be parsed. */
const ASSIGNMENT = /(?<![\w%.[\]-])([\w%.[\]-]+)(=|\\?":\s*\\?")([^&"\s<]+)/g;
/** A URL within a URL may have a signature of its own. */
const HAS_QUERY = /\?|%3f/i;
/** Reply headers that are named like secrets, and only describe what a caller should send. */
const DESCRIBES_CREDENTIALS = /-authenticate$|^access-control-/;
/** The characters that keys and tokens are not made of, so that text may be cut after one. */
const WORD_BREAK = /[^!-~]|[",<>]/;

/**
 * Hides the secrets of one request: those that the gateway knows, whatever is named like a secret, and each
 * such value wherever else it turns up, as when an upstream repeats a token in its error.
 */
export class Redactor {
  /** Set on a route that signs users in, where a password or a token may go by any name. */
  readonly hidesAll: boolean;
  readonly #known: Secrets;
  readonly #learned = new Set<string>();
  #learnedBytes = 0;
  #pattern: Secrets | undefined;
  #hasMissedSome = false;

  constructor(known: Secrets, hidesAll: boolean) {
    this.#known = known;
    this.hidesAll = hidesAll;
  }

  /** Whether the request may hold a secret that is not known here, and that a reply could repeat. */
  get hasMissedSome(): boolean {
    return this.#hasMissedSome;
  }

  learn(secret: string | undefined): void {
    if (!secret || this.#learned.has(secret)) return;
    const bytes = Buffer.byteLength(secret);
    const isFull = this.#learned.size === MAX_SECRETS || this.#learnedBytes + bytes > MAX_SECRET_BYTES;
    if (isFull || bytes > LONGEST_SECRET) {
      this.#hasMissedSome = true;
      return;
    }
    this.#learned.add(secret);
    this.#learnedBytes += bytes;
    this.#pattern = undefined;
  }

  learnIfDistinctive(value: string): void {
    if (value.length >= DISTINCTIVE_LENGTH) this.learn(value);
  }

  learnFromHeaders(headers: HeaderMap): void {
    for (const [, value] of cookiePairs(headers)) this.learnIfDistinctive(value);
    for (const [name, value] of Object.entries(headers)) {
      if (typeof value !== 'string' || name === 'cookie' || !isSecretName(name, 'header')) continue;
      this.learn(withoutScheme(value));
    }
  }

  learnFromReplyHeaders(headers: HeaderMap): void {
    for (const [name, values = []] of Object.entries(headers)) {
      if (!isSecretReplyHeader(name)) continue;
      for (const value of [values].flat())
        this.learnIfDistinctive(name === 'set-cookie' ? cookieValueIn(value) : withoutScheme(value));
    }
  }

  learnFromQuery(query: string): void {
    for (const [name, values] of Object.entries(parseQuery(query))) {
      if (!this.hidesAll && !isSecretName(name, 'query')) continue;
      for (const value of [values].flat()) this.learn(String(value));
    }
  }

  /** Learns from a request's body. `content` is undefined if the body could not be read. */
  learnFromSent(content: unknown, mediaType: string): void {
    if (typeof content === 'string' && mediaType === 'application/x-www-form-urlencoded')
      this.learnFromQuery(content);
    else if (typeof content !== 'object' || !this.learnFromValue(content)) this.#hasMissedSome = true;
  }

  /** Returns false if the value was too large to search completely. */
  learnFromValue(value: unknown): boolean {
    const { fields, isComplete } = fieldsIn(value);
    for (const [name, held] of fields) {
      if (!this.hidesAll && !isSecretName(name, 'field')) continue;
      const parts = isMapping(held) && !this.hidesAll ? Object.values(held) : [held];
      for (const part of parts)
        if (typeof part === 'string' || typeof part === 'number') this.learn(String(part));
    }
    return isComplete;
  }

  /** The first part of a value as JSON, with its secret fields hidden. It still has to pass `mask`. */
  excerpt(value: unknown): string {
    return stringifyJson(this.#pruned(value, { left: VALUES_SHOWN }));
  }

  /** The first part of a body that could not be parsed as JSON. It still has to pass `mask`. */
  excerptOfText(text: string): string {
    return this.hidesAll ? MASK : maskSecretFields(cutAtWord(text, LONGEST_TEXT));
  }

  mask(text: string): string {
    this.#pattern ??= new Secrets([...this.#known.values, ...this.#learned]);
    return this.#pattern
      .mask(text)
      .replace(JWT, MASK)
      .replace(AFTER_SCHEME, `$1 ${MASK}`)
      .replace(ASSIGNMENT, (whole, name: string, sign: string, value: string) => {
        const isSecret =
          sign === '='
            ? isSecretName(decodeQueryText(name), 'query') || HAS_QUERY.test(value)
            : isSecretName(name, 'field');
        return isSecret ? name + sign + MASK : whole;
      });
  }

  #pruned(value: unknown, budget: { left: number }): Data {
    if (value === undefined || value === null || typeof value === 'boolean') return value ?? null;
    if (budget.left-- <= 0) return '…';
    if (Array.isArray(value)) {
      const items = value.slice(0, ITEMS_SHOWN).map((item) => this.#pruned(item, budget));
      return value.length > ITEMS_SHOWN ? [...items, `… ${value.length - ITEMS_SHOWN} more`] : items;
    }
    if (isMapping(value)) {
      const shown = Object.entries(value).slice(0, Math.max(1, budget.left));
      return Object.fromEntries(
        shown.map(([name, held]) => [name, isSecretName(name, 'field') ? MASK : this.#pruned(held, budget)]),
      );
    }
    if (this.hidesAll) return MASK;
    if (typeof value === 'number' || value instanceof ExactNumber) return value;
    return typeof value === 'string' ? cutAtWord(value, LONGEST_TEXT) : '(not JSON)';
  }
}

/** Drops the last word of text that was cut off. It could be half a secret, which would not be recognised. */
export function withoutLastWord(text: string): string {
  return cutAtWord(text, text.length - 1);
}

function cutAtWord(text: string, length: number): string {
  if (text.length <= length) return text;
  let end = length;
  while (end > 0 && !WORD_BREAK.test(text.charAt(end - 1))) end--;
  return `${text.slice(0, end)}…`;
}

export function isSecretReplyHeader(name: string): boolean {
  return isSecretName(name, 'header') && !DESCRIBES_CREDENTIALS.test(name);
}

/** A credential without its scheme, such as `Bearer`. */
function withoutScheme(value: string): string {
  return value.slice(value.indexOf(' ') + 1);
}

function cookieValueIn(setCookie: string): string {
  return /=([^;]*)/.exec(setCookie)?.[1] ?? '';
}
