import { expect, test } from 'vitest';
import { decide } from '../../gateway/cache/rules/shared-fetch.ts';

const stored = { kind: 'entry', suits: true };
const error = (status, code) => ({ kind: 'error', status, code });
const unreachable = error(502, 'upstream_unreachable');
const second = { sawFailure: true };
const signedIn = { hasOwnCredentials: true };
const late = { missedPurge: true };

// The rows follow the table in docs/caching.md, "One fetch for all nodes".
test.each([
  ['It is stored', stored, {}, 'use'],
  ['It is stored, and suits a caller with credentials', stored, signedIn, 'use'],
  ['Its reply may be shared but not stored', { kind: 'reply' }, {}, 'use'],
  ['The same, for a caller with credentials', { kind: 'reply' }, signedIn, 'fetch-alone'],
  ['Vary differs', { kind: 'entry', suits: false }, {}, 'retry'],
  ['The reply is private, uncacheable, too large or endless', { kind: 'separate' }, {}, 'fetch-alone'],
  ['The same, after a purge', { kind: 'separate' }, late, 'fetch-alone'],
  ['It fails with a reply', { kind: 'failure-reply' }, {}, 'retry'],
  ['It fails with an error', unreachable, {}, 'retry'],
  ['It fails with nothing to share', { kind: 'failure-unshared' }, {}, 'retry'],
  ['It fails again with a reply', { kind: 'failure-reply' }, second, 'use'],
  ['It fails again with an error', unreachable, second, 'fail'],
  ['It fails again with nothing to share', { kind: 'failure-unshared' }, second, 'fetch-alone'],
  ['It fails again, for a caller with credentials', unreachable, { ...second, ...signedIn }, 'fetch-alone'],
  ['It fails in a way that would repeat', error(404, 'not_found'), {}, 'fail'],
  ['It times out', error(504, 'upstream_timeout'), second, 'retry'],
  ['Its callers all leave', error(499, 'client_closed'), second, 'retry'],
  ['A purge came between its start and the caller', stored, late, 'retry'],
  ['The same, with a shared reply', { kind: 'reply' }, late, 'retry'],
  ['The same, with an error', error(404, 'not_found'), late, 'retry'],
])('%s', (_, outcome, waiter, decision) => {
  const ordinary = { missedPurge: false, sawFailure: false, hasOwnCredentials: false };
  expect(decide(outcome, { ...ordinary, ...waiter })).toBe(decision);
});
