import { expect, test } from 'vitest';
import { ABANDONED } from '../../../gateway/core/deadline.ts';
import { GatewayError } from '../../../gateway/core/errors.ts';
import { blame } from '../../../gateway/upstream/blame.ts';
import { transportFailure } from '../../../gateway/upstream/failures.ts';

const ERRORS = { timeout: new GatewayError('upstream_timeout', 'No answer.'), abandoned: ABANDONED };
const errorOf = (code) => ERRORS[code] ?? transportFailure('It', Object.assign(new Error(), { code }));

test.each([
  ['working', [200, 304, 404, 429, 501]],
  ['failing', [500, 502, 503, 504, 522, 529]],
])('a target is %s when it answers any of %j', (verdict, statuses) => {
  for (const status of statuses) expect(blame({ status })).toBe(verdict);
});

test.each([
  ['ECONNREFUSED', 1, false, 'down'],
  ['ECONNREFUSED', 1, true, 'down'],
  ['UND_ERR_CONNECT_TIMEOUT', 900, false, 'down'],
  ['UND_ERR_CONNECT_TIMEOUT', 10, true, 'unknown'],
  ['ECONNRESET', 1, false, 'failing'],
  ['ECONNRESET', 1, true, 'unknown'],
  ['timeout', 500, false, 'down'],
  ['timeout', 499, false, 'unknown'],
  ['timeout', 600, true, 'unknown'],
  ['abandoned', 900, false, 'unknown'],
])(
  '%s after listening for %i of 1,000 ms (in a stall: %s) is %s',
  (code, listened, endedInStall, verdict) => {
    expect(blame({ error: errorOf(code), timing: { timeout: 1000, listened, endedInStall } })).toBe(verdict);
  },
);
