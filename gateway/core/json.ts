import type { Json, Scalar } from '../config/types.ts';
import type { Reply } from './call.ts';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COLON = 0x3a;
const utf8 = new TextDecoder('utf-8', { fatal: true });

/**
 * Parses JSON, throwing an Error whose message completes "The body …". With `uniqueKeys`, a repeated key is
 * refused: an upstream that keeps the first one would otherwise act on a value that was never validated.
 */
export function parseJson(bytes: Buffer, maxDepth: number, { uniqueKeys = false } = {}): Json {
  const members = countMembers(bytes, maxDepth);
  let value: Json;
  try {
    value = JSON.parse(utf8.decode(bytes));
  } catch {
    throw new Error('is not valid JSON');
  }
  if (uniqueKeys && countKeys(value) !== members) throw new Error('repeats a key in one object');
  return value;
}

/** Counts object members, and refuses deep nesting before anything recurses into it. */
function countMembers(bytes: Buffer, maxDepth: number): number {
  let members = 0;
  let depth = 0;
  let inString = false;
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes[index];
    if (byte === QUOTE) inString = !inString;
    else if (inString) index += byte === BACKSLASH ? 1 : 0;
    else if (byte === COLON) members++;
    else if (byte === 0x5d || byte === 0x7d) depth--;
    else if ((byte === 0x5b || byte === 0x7b) && ++depth > maxDepth) {
      throw new Error(`is nested more than ${maxDepth} levels deep`);
    }
  }
  return members;
}

function countKeys(value: Json): number {
  if (typeof value !== 'object' || value === null) return 0;
  const children = Object.values(value);
  const keys = Array.isArray(value) ? 0 : children.length;
  return children.reduce<number>((total, child) => total + countKeys(child), keys);
}

export function isMapping(value: unknown): value is Record<string, Json> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isScalar(value: unknown): value is Scalar {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
}

/** The keys that a JSON Pointer such as `/a/b~1c` walks. */
export function pointerSteps(pointer: string): string[] {
  return pointer
    .split('/')
    .slice(1)
    .map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
}

export function isJsonType(mediaType: string): boolean {
  return mediaType === 'application/json' || mediaType.endsWith('+json');
}

export function jsonReply(value: unknown, status = 200, headers: Reply['headers'] = {}): Reply {
  return {
    status,
    headers: {
      'content-type': 'application/json; charset=utf-8',
      'x-content-type-options': 'nosniff',
      ...headers,
    },
    body: Buffer.from(JSON.stringify(value ?? null)),
  };
}
