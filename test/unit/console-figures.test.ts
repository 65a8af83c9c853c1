import { expect, test } from 'vitest';
import { HISTORY, percentile, record, silenceOf } from '../../ui/console/figures.ts';

const route = (ok, failed = 0, hit = 0) => ({
  statuses: { 200: ok, 502: failed },
  cache: { hit, miss: ok - hit },
  refusals: {},
  latency: { counts: [ok, failed, 0], sum: 0 },
});
const snapshot = (seconds, routes, rest = {}) => ({
  at: seconds * 1000,
  node: 'a',
  startedAt: 0,
  buckets: [10, 100],
  routes,
  upstreams: {},
  ...rest,
});
const tracksOf = (...snapshots) => snapshots.reduce(record, []);

test('a point is what happened between two snapshots, without health and admin calls', () => {
  const [{ points }] = tracksOf(
    snapshot(1, { a: route(100), gone: route(500) }),
    snapshot(3, { a: route(106, 2, 4), constructor: route(2), '(health)': route(50), '(admin)': route(50) }),
  );
  expect(points).toEqual([
    { at: 3000, requests: 5, clientErrors: 0, serverErrors: 1, median: 6.25, p95: 77.5, hitRate: 0.5 },
  ]);
});

test('an idle interval has no latency and no hit rate, which is not the same as zero', () => {
  const [{ points }] = tracksOf(snapshot(1, { a: route(9) }), snapshot(2, { a: route(9) }));
  expect(points[0]).toMatchObject({ requests: 0, median: null, hitRate: null });
});

test("one node's counts are never taken from another's, or from its own before a restart", () => {
  const tracks = tracksOf(
    snapshot(1, { a: route(10) }),
    snapshot(2, { a: route(9000) }, { node: 'b' }),
    snapshot(3, { a: route(12) }),
    snapshot(4, { a: route(1) }, { startedAt: 3500 }),
  );
  expect(tracks.map(({ points }) => points.map(({ requests }) => requests))).toEqual([[], [1], []]);
});

test('history and nodes are bounded', () => {
  const many = (rest) => Array.from({ length: 1000 }, (_, index) => snapshot(index, {}, rest(index)));
  expect(tracksOf(...many(() => ({})))[0].points).toHaveLength(HISTORY);
  expect(tracksOf(...many((index) => ({ node: `n${index}` })))).toHaveLength(8);
});

test("an upstream's health is that of its latest calls", () => {
  const calls = (seconds, count, errors) =>
    snapshot(seconds, {}, { upstreams: { u: { latency: { counts: [count] }, errors: { 500: errors } } } });
  const history = [calls(1, 0, 0), calls(2, 4, 4), calls(3, 4, 4), calls(4, 6, 4)];
  const shares = history.map((_, index) => tracksOf(...history.slice(0, index + 1))[0].failing.get('u'));
  expect(shares).toEqual([undefined, 1, 1, 0]);
});

test('a percentile past the last bucket is that bound', () => {
  expect(percentile(0.95, [1, 0, 9], [10, 100])).toBe(100);
});

test('a run has ended once its node has started again, and a node is silent after it has missed many turns', () => {
  const silenceOfOldest = (tracks) => silenceOf(tracks.at(-1), tracks);
  const fromB = (times) => Array.from({ length: times }, (_, n) => snapshot(2 + n, {}, { node: 'b' }));
  expect(silenceOfOldest(tracksOf(snapshot(1, {}), snapshot(4, {}, { startedAt: 3500 })))).toBe('Ended');
  expect(silenceOfOldest(tracksOf(snapshot(1, {}), ...fromB(6)))).toBeUndefined();
  expect(silenceOfOldest(tracksOf(snapshot(1, {}), ...fromB(7)))).toBe('No answer');
});
