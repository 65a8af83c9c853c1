import { ApiError, createClient } from 'postern/client';

export const api = createClient();

/** What went wrong, in words for a visitor. */
export function explain(error: unknown): string {
  if (!(error instanceof ApiError)) return 'The gateway could not be reached. Check your connection.';
  const { retryAfter } = error;
  const retry = retryAfter ? `Try again in ${duration(retryAfter)}.` : 'Try again shortly.';
  switch (error.code) {
    case 'rate_limited':
      return `Too many requests from your address. ${retry}`;
    case 'budget_exhausted':
      return `The quota of the service behind the gateway is spent. ${retry}`;
    case 'upstream_timeout':
      return `The service behind the gateway took too long to answer. ${retry}`;
    case 'upstream_failed':
    case 'circuit_open':
      return `The service behind the gateway is unreachable or failing. ${retry}`;
    default:
      return error.message;
  }
}

function duration(seconds: number): string {
  const [amount, unit] = seconds < 120 ? [seconds, 'second'] : [Math.ceil(seconds / 60), 'minute'];
  return new Intl.NumberFormat('en', { style: 'unit', unit, unitDisplay: 'long' }).format(amount);
}
