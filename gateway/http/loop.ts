import { randomBytes } from 'node:crypto';
import type { Call, Guard } from '../core/call.ts';
import { digest } from '../core/digest.ts';
import { GatewayError } from '../core/errors.ts';
import { commaList, header } from './headers.ts';

const PREFIX = 'postern-';
const MAX_HOPS = 16;
const THIS_PROCESS = randomBytes(16).toString('hex');

/**
 * What a route adds to `CDN-Loop` (RFC 8586). Each route has its own mark, so one route may still call
 * another.
 */
export function loopMark(route: string): string {
  return `${PREFIX}${digest(THIS_PROCESS + route).slice(0, 12)}`;
}

/** The `CDN-Loop` value for a call that a route makes. */
export function loopTrail(call: Call, mark: string): string {
  return call.headers['cdn-loop'] === undefined ? mark : [...marksOn(call), mark].join(', ');
}

export function loopGuard(route: string): Guard {
  const mark = loopMark(route);
  return (call) => {
    if (call.headers['cdn-loop'] === undefined) return undefined;
    const marks = marksOn(call);
    if (!marks.includes(mark) && marks.length < MAX_HOPS) return undefined;
    throw new GatewayError('upstream_failed', `The route "${route}" forwards to itself in a loop.`);
  };
}

function marksOn(call: Call): string[] {
  return commaList(header(call.headers, 'cdn-loop')).filter((member) => member.startsWith(PREFIX));
}
