import type { RouteExpression } from '../../expression/route-expression.ts';
import type { Composition } from './run.ts';

/**
 * The body of a composition that has no shape: an object with a member for each step. Where a step's value is
 * one upstream's JSON, those bytes are copied, which is far quicker than writing the value again. Any other value
 * goes through `writeJson`, which has limits: a `forEach` can hold one cached reply thousands of times.
 */
export function writeUnshaped({ steps, sources }: Composition, writeJson: RouteExpression<Buffer>): Buffer {
  const pieces: Buffer[] = [];
  for (const [name, value] of Object.entries(steps)) {
    const opening = pieces.length === 0 ? '{' : ',';
    pieces.push(Buffer.from(`${opening}${JSON.stringify(name)}:`));
    pieces.push(sources.get(name) ?? writeJson(value));
  }
  pieces.push(Buffer.from('}'));
  return Buffer.concat(pieces);
}
