import type { Responder } from '../../core/call.ts';
import { GatewayError, toGatewayError } from '../../core/errors.ts';

/** Without this header, OpenAI's and Anthropic's SDKs sleep for as long as `Retry-After` says, even for an hour. */
export const DO_NOT_RETRY = { 'x-should-retry': 'false' };

/** The longest `Retry-After`, in milliseconds, that an SDK may wait out. For a longer one it is told to give up. */
const LONGEST_SILENT_WAIT = 5000;

/** Rewrites a metered route's errors so that the SDKs of model APIs show their message, and do not wait long. */
export function withSdkErrors(next: Responder): Responder {
  return async (call) => {
    try {
      return await next(call);
    } catch (cause) {
      const { code, message, extras } = toGatewayError(cause);
      const isLongWait = (extras.retryAfter ?? 0) > LONGEST_SILENT_WAIT;
      const headers = { ...extras.headers, ...(isLongWait && DO_NOT_RETRY) };
      throw new GatewayError(code, message, { ...extras, headers, isForSdks: true });
    }
  };
}
