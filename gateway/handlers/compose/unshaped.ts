import { stringifyJson } from '../../core/exact-number.ts';
import type { Composition } from './run.ts';

/**
 * The body of a composition that has no shape: an object with a member for each step. Where a step's value is
 * one upstream's JSON, those bytes are copied, which is far quicker than writing the value again.
 */
export function writeUnshaped({ steps, sources }: Composition): Buffer {
  const pieces: Buffer[] = [];
  for (const [name, value] of Object.entries(steps)) {
    const opening = pieces.length === 0 ? '{' : ',';
    pieces.push(Buffer.from(`${opening}${JSON.stringify(name)}:`));
    pieces.push(sources.get(name) ?? Buffer.from(stringifyJson(value)));
  }
  pieces.push(Buffer.from('}'));
  return Buffer.concat(pieces);
}
