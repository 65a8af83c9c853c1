import type { Logger } from 'pino';
import type { Env } from '../config/environment.ts';
import { runsInNext } from '../core/host.ts';
import { own } from '../routing/url.ts';
import type { Finding } from './recording.ts';

const SWITCH: Record<string, boolean> = { true: true, 1: true, false: false, 0: false };

/** Whether the log may hold requests' data, as it does by default under `next dev`. */
export function isDebugging({ GATEWAY_DEBUG: written }: Env): boolean {
  if (!written) return runsInNext() && process.env.NODE_ENV === 'development';
  const isOn = own(SWITCH, written.trim().toLowerCase());
  if (isOn === undefined) throw new Error(`GATEWAY_DEBUG is "${written}"; it must be true or false.`);
  return isOn;
}

export function logFinding(log: Logger, about: { requestId: string; route: string }, finding: Finding): void {
  const { kind, name, place, outcome, value, notes } = finding;
  const detail = notes.join(' ') || undefined;
  if (kind === 'call')
    log.warn({ ...about, to: name, call: place, outcome, body: value, detail }, 'a call failed');
  else if (kind === 'expression')
    log.warn({ ...about, expression: name, at: place, detail }, 'an expression went wrong');
  else log.warn({ ...about, detail }, 'a reply does not fit its schema');
}
