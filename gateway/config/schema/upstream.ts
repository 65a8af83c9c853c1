import { z } from 'zod';
import { anyText, flag, integer, named, off, rate, section, text, wait, words } from './fields.ts';
import { headerName, upstreamUrl } from './network.ts';
import { onStoreFailure } from './policies.ts';

const DEFAULT_QUEUE = 100;

const budgetOptions = section({
  limit: words(rate).describe('A rate or a list of rates; all of them hold.'),
  group: text.optional().describe("Upstreams in one group draw on one budget. Default: the upstream's name."),
  onStoreFailure,
});

const budget = z.union([
  words(rate).transform((limit): z.output<typeof budgetOptions> => ({ limit, onStoreFailure: 'local' })),
  budgetOptions,
]);

const concurrency = z.union([
  integer(1).transform((limit) => ({ limit, queue: DEFAULT_QUEUE })),
  section({
    limit: integer(1).describe('Calls under way at once, on each node.'),
    queue: integer(0).prefault(DEFAULT_QUEUE).describe('Calls that may wait; more get 503.'),
  }),
]);

const breakerOptions = section({
  failures: integer(1).prefault(5).describe('Failures in a row that open the breaker.'),
  cooldown: wait.prefault('10s').describe('How long it stays open before a call is tried.'),
});

export const upstream = section({
  url: upstreamUrl.describe('Its http or https address, with an optional base path.'),
  transparent: flag
    .prefault(false)
    .describe('Your own service: cookies, credentials and other headers pass both ways.'),
  query: named(anyText).prefault({}).describe("Query entries added to every call, over the caller's."),
  headers: named(anyText).prefault({}).describe("Headers added to every call, over the caller's."),
  forwardHeaders: words(headerName)
    .prefault([])
    .describe("More of the caller's headers to pass to a third party."),
  ca: anyText.optional().describe('A private certificate authority: the path of a PEM file, or PEM text.'),
  budget: z.union([off, budget]).optional().describe('Calls that all nodes together may make.'),
  concurrency: concurrency.optional().describe('Calls under way at once, on each node.'),
  retries: integer(0, 10)
    .prefault(0)
    .describe('Further attempts at a failed call, where repeating it is safe.'),
  retryAfter: wait.optional().describe('The pause after a 429 that carries no Retry-After.'),
  breaker: z
    .union([flag.transform((on) => on && breakerOptions.parse({})), breakerOptions])
    .optional()
    .describe('Stops calling an upstream that keeps failing.'),
});

export type UpstreamEntry = z.output<typeof upstream>;
