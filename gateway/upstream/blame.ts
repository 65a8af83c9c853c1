import { codeOf, type GatewayError } from '../core/errors.ts';
import { isServerFailure } from '../http/status.ts';
import { closedWhileIdle, neverSent } from './failures.ts';

/**
 * What one dial says about its target.
 * - `working`: it did its part, whatever it thought of the request.
 * - `failing`: it failed, though one odd request could explain that.
 * - `down`: it took no connection, or gave no answer in ample time.
 * - `unknown`: the dial ended for a reason of the caller's or the gateway's.
 */
export type Verdict = 'working' | 'failing' | 'down' | 'unknown';

export interface Timing {
  /** The milliseconds that the whole request was given. */
  timeout: number;
  /** The milliseconds of the dial during which the gateway could have heard an answer. */
  listened: number;
  /** Whether the dial ended just as the gateway came out of a stall. */
  endedInStall: boolean;
}

export type Outcome = { status: number } | { error: GatewayError; timing: Timing };

export function blame(outcome: Outcome): Verdict {
  if ('status' in outcome) return isServerFailure(outcome.status) ? 'failing' : 'working';

  const { error, timing } = outcome;
  if (error.code === 'upstream_timeout') {
    // After a stall, timers run before sockets are read, so the answer may have been there in time.
    if (timing.endedInStall) return 'unknown';
    // Time spent in the queue or on earlier steps was never the target's to use.
    return timing.listened >= timing.timeout / 2 ? 'down' : 'unknown';
  }
  if (error.code !== 'upstream_failed') return 'unknown';

  const { cause } = error.extras;
  // A handshake needs the gateway's part too.
  if (timing.endedInStall && codeOf(cause) === 'UND_ERR_CONNECT_TIMEOUT') return 'unknown';
  if (neverSent(cause)) return 'down';
  // A stalled gateway does not see its idle connections expire, and then sends on them.
  if (timing.endedInStall && closedWhileIdle(cause)) return 'unknown';
  return 'failing';
}
