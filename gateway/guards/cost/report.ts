import { formatRate } from '../../config/values.ts';
import type { Call } from '../../core/call.ts';
import { GatewayError } from '../../core/errors.ts';
import type { CounterState } from '../../store/types.ts';
import { policyItem, stateItem } from '../rate-limit/headers.ts';
import type { CostLimit } from './limits.ts';
import { DO_NOT_RETRY } from './sdk-errors.ts';

// The headers and errors that tell a caller about its allowances.

export type WriteHeaders = (counters: CounterState[] | undefined) => void;

/** Returns a function that adds the allowances to the `RateLimit` headers, after the limits that count requests. */
export function headerWriter({ forReply: { headers }, incoming }: Call, limits: CostLimit[]): WriteHeaders {
  const { ratelimit: state = [], 'ratelimit-policy': policy = [] } = headers;
  return (counters) => {
    if (!counters || incoming.isFromApp) return;
    const policies = limits.map((limit) => policyItem(limit.name, limit));
    const states = counters.map(({ remaining, resetIn }, at) =>
      stateItem(limits[at]?.name, remaining, resetIn),
    );
    headers['ratelimit-policy'] = [policy, policies].flat().join(', ');
    headers.ratelimit = [state, states].flat().join(', ');
  };
}

export function refusal(limits: CostLimit[], reserves: number[], counters: CounterState[]): GatewayError {
  const lines = limits.map((limit, at) => ({
    limit,
    reserve: reserves[at] ?? 0,
    remaining: 0,
    resetIn: 0,
    ...counters[at],
  }));
  const overWholeLimit = lines.find(({ limit, reserve }) => reserve > limit.limit);
  if (overWholeLimit) {
    const { limit, reserve } = overWholeLimit;
    const detail = `This call reserves ${reserve}, which is more than the whole limit of ${formatRate(limit)}. Waiting will not help.`;
    return new GatewayError('rate_limited', detail, { headers: DO_NOT_RETRY });
  }
  const { limit, reserve, remaining, resetIn } = lines
    .filter(({ reserve, remaining }) => remaining < Math.max(1, reserve))
    .reduce((longest, line) => (line.resetIn > longest.resetIn ? line : longest));
  const seconds = Math.max(1, Math.ceil(resetIn / 1000));
  const detail = `The allowance of ${formatRate(limit)} is spent: this call reserves ${reserve}, and ${remaining} is left. Try again in ${seconds} s.`;
  return new GatewayError('rate_limited', detail, { retryAfter: resetIn, headers: DO_NOT_RETRY });
}
