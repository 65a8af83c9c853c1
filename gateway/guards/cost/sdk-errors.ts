import type { Responder } from '../../core/call.ts';
import { GatewayError, toGatewayError } from '../../core/errors.ts';

/** Without it, OpenAI's and Anthropic's SDKs sleep for as long as `Retry-After` says, be that an hour. */
export const DO_NOT_RETRY = { 'x-should-retry': 'false' };

/** In milliseconds: the longest that an SDK is left to wait by itself before it tries again. */
const LONGEST_SILENT_WAIT = 5000;

/** Gives the gateway's errors on a metered route a form that the SDKs of model APIs report in words, and soon. */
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
