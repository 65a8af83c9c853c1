import { z } from 'zod';
import { checkName, resolveEach, soleChoice } from '../config/context.ts';
import {
  anyText,
  filled,
  flag,
  integer,
  list,
  matching,
  named,
  off,
  oneOf,
  rate,
  section,
  templates,
  text,
  wait,
  words,
} from '../config/fields.ts';
import { holdsSecret } from '../config/marks.ts';
import { headerName, httpUrl, upstreamUrl } from '../config/network.ts';
import { resolveEntries, resolveHeaders } from '../config/placeholders.ts';
import type { ConfigLocation } from '../config/report.ts';
import { formatRate, type Rate } from '../config/values.ts';
import type { Config } from '../core/config.ts';
import type { ErrorCode } from '../core/errors.ts';
import { remembered } from '../core/remembered.ts';
import { type OnStoreFailure, onStoreFailure } from '../store/settings.ts';
import { readCertificates, readClientCertificate } from './certificates.ts';
import { droppedHeader } from './dropped-headers.ts';

/**
 * An upstream's resolved settings. `cert`, `key` and `ca` are PEM text here, and `openapi` is an absolute
 * path.
 */
export interface UpstreamConfig extends Omit<UpstreamEntry, 'url' | 'budget' | 'breaker' | 'credentials'> {
  name: string;
  origin: string;
  /** All the targets, the first included, where there are several. */
  origins?: string[] | undefined;
  /** The URL's path with no trailing slash. */
  basePath: string;
  /**
   * The call budget. Upstreams with the same `group` share one. The group defaults to the upstream's name.
   */
  budget?: { rates: Rate[]; group: string; onStoreFailure: OnStoreFailure };
  breaker?: z.output<typeof breakerOptions>;
  credentials?: 'user' | { oauth: OAuthConfig } | undefined;
  /** How the user's token is sent, if not as `Authorization: Bearer`. */
  userToken?: { header: string; scheme: string | undefined };
  /** Set while a mock answers for the upstream, so that the cache keeps its replies apart from real ones. */
  mockVersion?: string | undefined;
}

const DEFAULT_QUEUE = 100;

const userToken = section({
  scheme: matching(/^[\w.+-]+$/, 'one word, such as Token')
    .optional()
    .describe('The word before the token. Default: Bearer, or none with "header".'),
  header: headerName.optional().describe('The header that holds the token. Default: Authorization.'),
});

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

const oauth = section({
  tokenUrl: httpUrl.describe("The provider's token endpoint."),
  clientId: text.describe("The gateway's id there."),
  clientSecret: holdsSecret(text).describe('Its secret.'),
  clientAuth: oneOf(['post', 'basic'])
    .prefault('post')
    .describe('How the secret is sent: in the form, or as HTTP Basic.'),
  scopes: words(text).prefault([]).describe('The scopes to ask for.'),
  params: named(anyText).prefault({}).describe('More parameters, such as audience.'),
});

export type OAuthConfig = z.output<typeof oauth>;

const urls = z.preprocess(
  (value) =>
    typeof value === 'string' && /,\s*https?:\/\//.test(value) ? value.split(/,\s*(?=https?:\/\/)/) : value,
  filled(list(upstreamUrl)),
);

export const upstream = section({
  url: urls.describe('Its http or https address, with an optional base path; a list for several targets.'),
  health: section({
    path: matching(/^\/[!-~]*$/, 'a path such as /healthz').describe(
      "From the host's root. It must answer 2xx or 3xx.",
    ),
    interval: wait.prefault('5s').describe('The time between probes.'),
  })
    .optional()
    .describe('A probe of each target.'),
  host: matching(/^[\w.-]+(:\d+)?$/, 'a host name')
    .optional()
    .describe("The Host header and TLS name, in place of the URL's."),
  maxConnectionAge: wait.optional().describe('After this long, new calls use new connections. Default 1m.'),
  openapi: matching(/^(?![a-z]+:\/\/)./i, 'the path of a local file')
    .optional()
    .describe('Its OpenAPI 3.0, 3.1 or 3.2 file, from which routes that proxy to it get their types.'),
  cert: anyText.optional().describe('A client certificate: the path of a PEM file, or PEM text.'),
  key: anyText.optional().describe('Its private key, in the same way.'),
  transparent: flag
    .prefault(false)
    .describe('Your own service: cookies, credentials and other headers pass both ways.'),
  query: templates.prefault({}).describe("Query entries added to every call, over the caller's."),
  headers: templates.prefault({}).describe("Headers added to every call, over the caller's."),
  forwardHeaders: words(headerName)
    .prefault([])
    .describe("More of the caller's headers to pass to a third party."),
  dropHeaders: words(droppedHeader)
    .optional()
    .describe('Reply headers that no caller gets. A * stands for any text, as in openai-*.'),
  credentials: z
    .union([
      oneOf(['user']),
      section({
        oauth: oauth.optional().describe('Client credentials, for a token that the gateway gets itself.'),
        user: userToken.optional().describe("The caller's token, under another scheme or in another header."),
      }),
    ])
    .optional()
    .describe("The bearer token that it is sent: user for the caller's, or { oauth } for the gateway's own."),
  ca: anyText.optional().describe('A private certificate authority: the path of a PEM file, or PEM text.'),
  budget: z.union([off, budget]).optional().describe('Calls that all nodes together may make.'),
  concurrency: concurrency.optional().describe('Calls under way at once, on each node.'),
  retries: integer(0, 10)
    .prefault(0)
    .describe('Further attempts at a failed call, where repeating it is safe.'),
  pause: flag
    .optional()
    .describe('Whether its 429 pauses further calls. Default: true, unless it is transparent.'),
  retryAfter: wait.optional().describe('The pause after a 429 that carries no Retry-After.'),
  breaker: z
    .union([flag.transform((on) => on && breakerOptions.parse({})), breakerOptions])
    .optional()
    .describe('Stops calling an upstream that keeps failing.'),
});

export type UpstreamEntry = z.output<typeof upstream>;

export function resolveUpstreams(
  entries: Record<string, UpstreamEntry>,
  location: ConfigLocation,
): Config['upstreams'] {
  const groups = new Map<string, { name: string; rates: string }>();
  return resolveEach(entries, location, (entry, place, name) => {
    const upstream = resolveUpstream(entry, place, name);
    if (!upstream.budget) return upstream;
    const rates = upstream.budget.rates.map(formatRate).sort().join(', ');
    const first = remembered(groups, upstream.budget.group, () => ({ name, rates }));
    if (first.rates !== rates) {
      place
        .at('budget')
        .error(`"${first.name}" is in the same group with other rates`, `Give both ${first.rates}.`);
    }
    return upstream;
  });
}

function resolveUpstream(entry: UpstreamEntry, location: ConfigLocation, name: string): UpstreamConfig {
  checkName(name, location);
  const read = (written: string, place: ConfigLocation) =>
    location.report.variables.template(written, place, 'sent');
  const joined = (entries: ReturnType<typeof resolveEntries>) =>
    resolveEach(entries, location, (parts) => parts.join(''));
  const { budget, ca } = entry;
  const { credentials, userToken } = resolveCredentials(entry.credentials, location.at('credentials'));
  const tokenHeader = userToken?.header ?? 'authorization';
  const rival = Object.keys(entry.headers).find((header) => header.toLowerCase() === tokenHeader);
  if (credentials && rival)
    location.at('headers', rival).error('"credentials" sets this header', 'Keep one of them.', 'key');
  const [{ origin, basePath } = { origin: '', basePath: '' }] = entry.url;
  entry.url.forEach((url, index) => {
    if (url.basePath !== basePath)
      location.at('url', index).error('all the URLs must have the same base path');
  });
  const origins = [...new Set(entry.url.map((url) => url.origin))];
  return {
    name,
    origin,
    basePath,
    origins: origins.length > 1 ? origins : undefined,
    health: entry.health,
    host: entry.host?.toLowerCase(),
    maxConnectionAge: entry.maxConnectionAge,
    openapi: entry.openapi && location.absolutePath(entry.openapi),
    ...readClientCertificate(entry, location),
    transparent: entry.transparent,
    query: joined(resolveEntries(entry.query, location.at('query'), read)),
    headers: joined(resolveHeaders(entry.headers, location.at('headers'), read)),
    forwardHeaders: entry.forwardHeaders,
    dropHeaders: entry.dropHeaders?.length ? entry.dropHeaders : undefined,
    credentials,
    ...(userToken && { userToken }),
    ca: ca ? readCertificates(ca, location.at('ca')) : undefined,
    budget:
      budget && budget.limit.length > 0
        ? { rates: budget.limit, group: budget.group ?? name, onStoreFailure: budget.onStoreFailure }
        : undefined,
    concurrency: entry.concurrency,
    retries: entry.retries,
    breaker: entry.breaker || undefined,
    retryAfter: entry.retryAfter,
    ...(entry.pause !== undefined && { pause: entry.pause }),
  };
}

export const UPSTREAM_LIMITS = {
  redirects: integer(0, 20)
    .prefault(5)
    .describe('Redirects followed for a step, or for a URL that a caller supplies.'),
};

/** The errors that any call to a named upstream can give. */
export const UPSTREAM_ERRORS: ErrorCode[] = [
  'upstream_failed',
  'circuit_open',
  'budget_exhausted',
  'overloaded',
  'upstream_timeout',
];

function resolveCredentials(
  entry: UpstreamEntry['credentials'],
  location: ConfigLocation,
): Pick<UpstreamConfig, 'credentials' | 'userToken'> {
  if (typeof entry !== 'object') return { credentials: entry };
  soleChoice(entry, ['oauth', 'user'], location);
  if (entry.oauth) return { credentials: { oauth: entry.oauth } };
  const { header, scheme } = entry.user ?? {};
  if (header === undefined && scheme === undefined) return { credentials: 'user' };
  return { credentials: 'user', userToken: { header: header ?? 'authorization', scheme } };
}
