import { expect, test } from 'vitest';
import { hasRedis } from '../../support/redis.ts';
import { simulate } from './simulation/simulate.ts';

const first = Number(process.env.SEED ?? 1);

test.for([
  ['memory', 200],
  ['Redis', 60],
])(
  'the outbound path keeps its promises under generated faults, with budgets in %s',
  { timeout: 120_000 },
  async ([store, count], { skip }) => {
    skip(store === 'Redis' && !hasRedis);
    const { violations, outcomes } = await simulate({ store, first, count });
    expect(violations).toEqual([]);
    // A run that never met these would prove little.
    expect(Object.keys(outcomes)).toEqual(
      expect.arrayContaining([
        '200',
        '503',
        'upstream_failed',
        'upstream_timeout',
        'budget_exhausted',
        'circuit_open',
        'overloaded',
      ]),
    );
  },
);
