import { describe, expect, it } from 'vitest';
import { problemStatuses } from '../../../gateway/codegen/openapi-errors.ts';
import { asKeyed } from '../../../gateway/routes-file/features.ts';
import { explainGuards } from '../../../gateway/runtime/pipeline.ts';
import { failure, load, PROXY, route, withRoute } from '../../unit/config/support.ts';

const withCost = (cost, ...more) => ['path: /a', `rateLimit: { limit: 1000/1h, cost: ${cost} }`, ...more];

describe('the routes file', () => {
  it.each([
    ['a negative reserve', withCost('{ reserve: -1 }', PROXY), 'a reserve cannot be negative'],
    ['no reserve', withCost('{ charge: a }', PROXY), 'reserve'],
    ['an empty cost', withCost('null', PROXY), 'cost'],
    ['a broken reserve', withCost('{ reserve: "1 +" }', PROXY), 'JSONata syntax error'],
    ['a broken charge', withCost('{ reserve: 1, charge: [a, "b +"] }', PROXY), 'JSONata syntax error'],
    ['no charges', withCost('{ reserve: 1, charge: [] }', PROXY), 'the list is empty'],
    ['a cost on a local route', withCost('{ reserve: 1 }', 'local: true'), 'cannot tell what a call costs'],
    ['a concurrency of 0', ['path: /a', 'concurrency: 0', PROXY], '1 or more'],
    ['an empty concurrency', ['path: /a', 'concurrency:', PROXY], 'concurrency'],
    [
      'places by user with no auth',
      ['path: /a', 'concurrency: { limit: 1, by: user }', PROXY],
      'needs "auth"',
    ],
    [
      'places on a local route',
      ['path: /a', 'concurrency: 1', 'local: true'],
      'cannot tell when a reply ends',
    ],
  ])('refuses %s', (_, lines, message) => {
    expect(failure(withRoute(...lines)).message).toContain(message);
  });

  it('refuses a cost among the defaults', () => {
    const file = 'version: 1\ndefaults: { rateLimit: { limit: 9/1h, cost: { reserve: 1 } } }';
    expect(failure(file).message).toContain('cost');
  });

  it.each([
    ['{ reserve: 1001 }', 'more than the whole limit of 1000/1h'],
    ['{ reserve: body.max }', '"body" is always missing here'],
  ])('warns of %s', (cost, message) => {
    expect(load(withRoute(...withCost(cost, PROXY))).warnings).toMatchObject([
      { message: expect.stringContaining(message) },
    ]);
  });

  it('explains each in the order in which it is checked', () => {
    const cost = '{ reserve: 100, charge: [usage.in, usage.out] }';
    const limits = `rateLimit: [{ limit: 1000/1h, by: user, cost: ${cost} }, 5/1m]`;
    const lines = explainGuards(
      route('path: /a', 'auth: users', limits, 'concurrency: { limit: 2, by: user }', PROXY),
    );
    expect([lines[0], ...lines.slice(-2)]).toEqual([
      'limit 5/1m by ip',
      '2 at a time by user',
      'limit 1000/1h by user, reserving 100 and charging usage.in plus usage.out',
    ]);
  });

  it('gives types and OpenAPI the refusals of a concurrency', () => {
    const statuses = (...more) => problemStatuses(route('path: /a', PROXY, ...more), ['GET']);
    expect(statuses()).not.toContain(429);
    expect(statuses('concurrency: 5')).toContain(429);
  });

  it("keeps a route's cached replies when it gains a concurrency", () => {
    const keyed = (...more) => JSON.stringify(asKeyed(route('path: /a', 'cache: 1m', PROXY, ...more)));
    expect(keyed('concurrency: 5')).toBe(keyed());
  });
});
