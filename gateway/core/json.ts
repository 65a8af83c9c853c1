import type { Reply } from './call.ts';
import { ExactNumber, stringifyJson } from './exact-number.ts';

/** JSON from a caller or an upstream, in which a number may have more digits than a double holds. */
export type Data = Scalar | null | ExactNumber | Data[] | { [key: string]: Data };

export function isMapping(value: unknown): value is Record<string, Json> {
  return (
    typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber)
  );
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
  return writtenJsonReply(Buffer.from(stringifyJson(value)), status, headers);
}

/** A reply of JSON that is already written. */
export function writtenJsonReply(body: Buffer, status: number, headers: Reply['headers']): Reply {
  return {
    status,
    headers: {
      'content-type': 'application/json; charset=utf-8',
      'x-content-type-options': 'nosniff',
      ...headers,
    },
    body,
  };
}

export type Scalar = string | number | boolean;
export type Json = Scalar | null | Json[] | { [key: string]: Json };
export type JsonSchema = { [keyword: string]: Json };
