import { isAscii } from 'node:buffer';
import { ExactNumber, NUMBER_MARKER, readNumber } from './exact-number.ts';
import { type Data, isMapping } from './json.ts';

const utf8 = new TextDecoder('utf-8', { fatal: true });

/**
 * Matches numbers that a double may not hold: 16 digits, or a three-digit negative exponent. V8 scans faster
 * with the repetition written out.
 */
const SUSPECT = new RegExp(`\\d[eE]-\\d\\d\\d|${'[\\d.]'.repeat(16)}`, 'g');
const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;

const [QUOTE, BACKSLASH, COLON, MINUS] = [0x22, 0x5c, 0x3a, 0x2d];
const isDigit = (code: number) => code >= 0x30 && code <= 0x39;
const isInNumber = (code: number) =>
  isDigit(code) || code === 0x2e || code === MINUS || code === 0x2b || (code | 0x20) === 0x65;

/**
 * Parses JSON, throwing an Error whose message completes "The body …". With `uniqueKeys`, a repeated key is
 * refused: an upstream that keeps the first one would otherwise act on a value that was never validated.
 */
export function parseJson(source: Buffer | string, maxDepth: number, { uniqueKeys = false } = {}): Data {
  const text = typeof source === 'string' ? source : decode(source);
  // Count first, so that a caller's JSON that nests too deeply is refused before it is parsed.
  const members = uniqueKeys ? countMembers(text, maxDepth) : 0;
  let value: Data;
  if (hasLongNumber(text)) value = parseExactly(text, maxDepth);
  else {
    value = parse(text);
    if (hasOverflow(value, maxDepth, maxDepth)) value = parseExactly(text, maxDepth);
  }
  if (uniqueKeys && countKeys(value) !== members) throw new Error('repeats a key in one object');
  return value;
}

function decode(bytes: Buffer): string {
  try {
    if (!isAscii(bytes)) return utf8.decode(bytes);
    // Latin-1 is quicker, but Node keeps 1 MB of it outside the heap, where only a full collection frees it.
    return bytes.toString(bytes.length < 1e6 ? 'latin1' : 'utf8');
  } catch {
    throw new Error('is not valid JSON');
  }
}

function parse(text: string): Data {
  try {
    return JSON.parse(text);
  } catch {
    // Drop the parser's own message, which quotes the text.
    throw new Error('is not valid JSON');
  }
}

const tooDeep = (maxDepth: number) => new Error(`is nested more than ${maxDepth} levels deep`);

/**
 * Whether the text may have a number that a double cannot hold. A false match inside a string only costs
 * time.
 */
function hasLongNumber(text: string): boolean {
  SUSPECT.lastIndex = 0;
  while (SUSPECT.test(text)) {
    let [start, end] = [SUSPECT.lastIndex, SUSPECT.lastIndex];
    while (isInNumber(text.charCodeAt(start - 1))) start--;
    while (isInNumber(text.charCodeAt(end))) end++;
    const digits = text.slice(start, end);
    const isBare = text.charCodeAt(start - 1) !== QUOTE && NUMBER.test(digits);
    if (isBare && typeof readNumber(digits) !== 'number') return true;
    SUSPECT.lastIndex = end;
  }
  return false;
}

/** Whether some number was too large for a double. Also checks the depth, which is quicker here than in the text. */
function hasOverflow(value: Data | undefined, room: number, maxDepth: number): boolean {
  if (typeof value === 'number') return !Number.isFinite(value);
  return typeof value === 'object' && value !== null && holdsOverflow(value, room, maxDepth);
}

/**
 * The recursive part of `hasOverflow`. It is separate so that V8 inlines that, and only a list or object
 * costs a call.
 */
function holdsOverflow(value: Data & object, room: number, maxDepth: number): boolean {
  if (room === 0) throw tooDeep(maxDepth);
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length; at++) if (hasOverflow(value[at], room - 1, maxDepth)) return true;
  } else if (!(value instanceof ExactNumber)) {
    for (const key in value) if (hasOverflow(value[key], room - 1, maxDepth)) return true;
  }
  return false;
}

/**
 * Parses JSON and keeps long numbers exact. Node 20's parser hides a number's source, so each is wrapped in a
 * marker object.
 */
function parseExactly(text: string, maxDepth: number): Data {
  let marked = '';
  let copied = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) at = endOfString(text, at);
    if (!isDigit(code) && code !== MINUS) continue;
    const start = at;
    while (isInNumber(text.charCodeAt(at + 1))) at++;
    if (at - start < 4) continue;
    const digits = text.slice(start, at + 1);
    if (!NUMBER.test(digits) || typeof readNumber(digits) === 'number') continue;
    marked += `${text.slice(copied, start)}{"${NUMBER_MARKER}":"${digits}"}`;
    copied = at + 1;
  }

  const restore = (value: Data, room: number): Data => {
    if (typeof value !== 'object' || value === null || value instanceof ExactNumber) return value;
    if (NUMBER_MARKER in value) return new ExactNumber(String(Reflect.get(value, NUMBER_MARKER)));
    if (room === 0) throw tooDeep(maxDepth);
    if (Array.isArray(value)) return value.map((item) => restore(item, room - 1));
    for (const key in value) value[key] = restore(value[key] ?? null, room - 1);
    return value;
  };
  const value = restore(parse(marked + text.slice(copied)), maxDepth);
  if (typeof value === 'object' && value !== null) parsedExactly.add(value);
  return value;
}

const parsedExactly = new WeakSet<object>();

/**
 * Whether a value that `parseJson` returned may contain an ExactNumber. This is a lookup, not a walk through
 * the value.
 */
export function holdsExactNumbers(value: Data): boolean {
  return typeof value === 'object' && value !== null && parsedExactly.has(value);
}

function endOfString(text: string, opening: number): number {
  let at = opening + 1;
  for (; at < text.length && text.charCodeAt(at) !== QUOTE; at++) if (text.charCodeAt(at) === BACKSLASH) at++;
  return at;
}

function countMembers(text: string, maxDepth: number): number {
  let members = 0;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) at = endOfString(text, at);
    else if (code === COLON) members++;
    else if (code === 0x5d || code === 0x7d) depth--;
    else if (code === 0x5b || code === 0x7b) {
      depth++;
      if (depth > maxDepth) throw tooDeep(maxDepth);
    }
  }
  return members;
}

function countKeys(value: Data): number {
  if (typeof value !== 'object' || value === null) return 0;
  const children: Data[] = Object.values(value);
  const keys = Array.isArray(value) ? 0 : children.length;
  return children.reduce<number>((total, child) => total + countKeys(child), keys);
}

/** The claims of a JWT that has been verified, with every digit of their numbers. */
export function exactClaims(token: string): Record<string, Data> {
  const claims = parseJson(Buffer.from(token.split('.')[1] ?? '', 'base64url').toString(), 1000);
  return isMapping(claims) ? claims : {};
}

/** Parses a small reply that should be a JSON object. Undefined if it is not one. */
export function jsonObjectIn(body: Buffer): Record<string, Data> | undefined {
  try {
    const value = parseJson(body, 64);
    return isMapping(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
