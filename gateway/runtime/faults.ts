import type { Logger } from 'pino';
import { messageOf } from '../core/errors.ts';

/** Logs an unexpected error in the handling of a request. It never throws, even if the logger itself is broken. */
export function logFault(log: Logger, requestId: string, fault: unknown): void {
  try {
    const cause = fault instanceof Error && fault.stack ? fault.stack : messageOf(fault);
    log.error({ requestId, code: 'internal_error', cause }, 'the handling of a request failed');
  } catch {
    // There is nowhere left to report it.
  }
}
