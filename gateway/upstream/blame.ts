import { codeOf, type GatewayError } from '../core/errors.ts';
import { isServerFailure } from '../http/status.ts';
import { closedWhileIdle, neverSent } from './failures.ts';

/**
 * What one dial says about its target.
 * - `working`: it answered properly, even if it refused the request.
 * - `failing`: it failed, though one odd request could explain that.
 * - `down`: it accepted no connection, or gave no answer in ample time.
 * - `unknown`: the dial ended because of the caller or the gateway.
 */
export type Verdict = 'working' | 'failing' | 'down' | 'unknown';

export interface Timing {
  /** The milliseconds that the whole request was given. */
  timeout: number;
  /** The dial's milliseconds, less any during which the event loop was stalled. */
  listened: number;
  /** Whether the dial ended just as the gateway came out of a stall. */
  endedInStall: boolean;
}

export type DialOutcome = { status: number } | { error: GatewayError; timing: Timing };

export function blame(outcome: DialOutcome): Verdict {
  if ('status' in outcome) return isServerFailure(outcome.status) ? 'failing' : 'working';

  const { error, timing } = outcome;
  if (error.code === 'upstream_timeout') {
    // After a stall, timers run before sockets are read, so the answer may have been there in time.
    if (timing.endedInStall) return 'unknown';
    // Blame the target only if it had at least half the timeout. The rest may have gone on the queue or
    // earlier steps.
    return timing.listened >= timing.timeout / 2 ? 'down' : 'unknown';
  }
  if (error.code !== 'upstream_failed') return 'unknown';

  const { cause } = error.extras;
  // A stalled gateway cannot finish a handshake, so the connect timeout may be its own fault.
  if (timing.endedInStall && codeOf(cause) === 'UND_ERR_CONNECT_TIMEOUT') return 'unknown';
  if (neverSent(cause)) return 'down';
  // After a stall, the gateway may have sent on an idle connection that it should already have closed.
  if (timing.endedInStall && closedWhileIdle(cause)) return 'unknown';
  return 'failing';
}
