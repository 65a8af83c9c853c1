import type { Logger } from 'pino';
import { messageOf } from '../core/errors.ts';

/** Logs a throw that no step of a request expected. It never throws, though the log may be what is broken. */
export function logFault(log: Logger, requestId: string, fault: unknown): void {
  try {
    const cause = fault instanceof Error && fault.stack ? fault.stack : messageOf(fault);
    log.error({ requestId, code: 'internal_error', cause }, 'the handling of a request failed');
  } catch {
    // There is nowhere left to report it.
  }
}
