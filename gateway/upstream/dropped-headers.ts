import { field } from '../config/fields.ts';
import { HTTP_TOKEN } from '../config/network.ts';

/**
 * Headers that cannot be dropped. Without them a reply could not be read, or would be cached for the wrong
 * callers.
 */
const NEVER_DROPPED = new Set([
  'age',
  'cache-control',
  'cdn-cache-control',
  'content-encoding',
  'content-length',
  'content-range',
  'content-type',
  'date',
  'expires',
  'sec-websocket-accept',
  'sec-websocket-extensions',
  'sec-websocket-protocol',
  'vary',
]);

/** One entry of an upstream's `dropHeaders`. */
export const droppedHeader = field('a header name', { type: 'string' }, (written) => {
  const pattern = written.trim().toLowerCase();
  if (!HTTP_TOKEN.test(pattern)) throw new Error('expected a header name, in which * stands for any text');
  if (NEVER_DROPPED.has(pattern))
    throw new Error(`"${pattern}" cannot be dropped, since the reply is read or cached by it`);
  return pattern;
});

/** Makes the test of whether `dropHeaders` keeps a reply header from callers. */
export function droppedHeaderTest(patterns: string[] | undefined): (name: string) => boolean {
  if (!patterns) return () => false;
  const splitPatterns = patterns.map((pattern) => pattern.split('*'));
  return (name) => !NEVER_DROPPED.has(name) && splitPatterns.some((pieces) => matches(name, pieces));
}

/** Whether `name` is made of `pieces` in order, with any text between them. It never backtracks. */
function matches(name: string, [first = '', ...rest]: string[]): boolean {
  const last = rest.pop();
  if (last === undefined) return name === first;
  if (!name.startsWith(first)) return false;
  let position = first.length;
  for (const piece of rest) {
    const found = name.indexOf(piece, position);
    if (found === -1) return false;
    position = found + piece.length;
  }
  return name.slice(position).endsWith(last);
}
