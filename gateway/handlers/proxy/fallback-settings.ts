import type { z } from 'zod';
import { section, wait, words } from '../../config/fields.ts';
import type { Offered } from '../../config/placeholders.ts';
import type { ConfigLocation } from '../../config/report.ts';
import { isSecretName } from '../../core/secret-names.ts';
import type { Template } from '../../core/template.ts';
import { type Logic, logic, resolveLogic } from '../../functions/settings.ts';
import {
  errorStatuses,
  type RequestTemplate,
  requestKeys,
  resolveRequestTemplate,
} from '../forwarding/settings.ts';

/** What a proxy asks of one upstream. */
export interface ProxyTarget extends RequestTemplate {
  /** Makes the JSON that is sent in place of the caller's body. */
  body?: Logic | undefined;
}

/** A fallback's settings, including those that it inherits from the proxy. */
export interface FallbackConfig extends ProxyTarget {
  /** The first upstream's statuses that lead to the fallback. */
  on: number[];
  /** How long the first upstream may take to answer, in milliseconds. */
  after?: number | undefined;
}

export const fallback = section({
  upstream: requestKeys.upstream,
  path: requestKeys.path.describe("Its path. Default: the proxy's."),
  query: requestKeys.query.describe("Its query. Default: the proxy's, less any key."),
  headers: requestKeys.headers
    .unwrap()
    .optional()
    .describe("Its headers. Default: the proxy's, less any key."),
  body: logic.optional().describe("JSONata, or { run }, that makes its JSON. Default: the proxy's."),
  credentials: requestKeys.credentials.describe(
    "Whether the caller's credentials go along. Default: the proxy's.",
  ),
  on: words(errorStatuses)
    .prefault(['429', '5xx'])
    .describe("The first upstream's statuses, such as 429 or 5xx, that lead to the fallback."),
  after: wait.optional().describe('How long the first upstream may take to answer. Default: the timeout.'),
});

/** `proxySite` is the place of the proxy, whose own call is `first`. */
export function resolveFallback(
  entry: z.output<typeof fallback>,
  first: ProxyTarget,
  proxyLocation: ConfigLocation,
  offered: Offered,
): FallbackConfig {
  const location = proxyLocation.at('fallback');
  const own = resolveRequestTemplate({ ...entry, headers: entry.headers ?? {} }, location, offered);
  const isAnotherUpstream = own.upstream !== first.upstream;

  const inherit = (part: 'query' | 'headers') => {
    const entries = Object.entries(first[part] ?? {});
    const keys = entries.filter(([name, value]) => isAnotherUpstream && isKey(name, value, location));
    for (const [name] of keys) {
      location.warn(
        `"${name}" may hold a key for "${first.upstream}", so the fallback is not sent it`,
        `Set it under upstreams.${first.upstream}.${part}, or give the fallback its own "${part}".`,
        'key',
      );
    }
    return Object.fromEntries(entries.filter((each) => !keys.includes(each)));
  };

  if (!own.path && first.path && isAnotherUpstream && holdsSecret(first.path, location)) {
    const message = `the proxy's path holds a secret, which must not reach "${own.upstream}"`;
    location.error(message, 'Give the fallback its own "path".', 'key');
  }
  return {
    upstream: own.upstream,
    path: own.path ?? first.path,
    query: own.query ?? (first.query && inherit('query')),
    headers: entry.headers ? own.headers : inherit('headers'),
    credentials: entry.credentials === undefined ? first.credentials : own.credentials,
    body: resolveLogic(entry.body, location.at('body'), offered, 'request') ?? first.body,
    on: [...new Set(entry.on.flat())].sort(),
    after: entry.after,
  };
}

const fixedTextOf = (template: Template) => template.filter((part) => typeof part === 'string').join('');

/** A value that is all placeholders comes from the request, so it is no key, whatever its name. */
function isKey(name: string, value: Template, location: ConfigLocation): boolean {
  return (isSecretName(name, 'setting') && fixedTextOf(value) !== '') || holdsSecret(value, location);
}

function holdsSecret(template: Template, { report }: ConfigLocation): boolean {
  const text = fixedTextOf(template);
  return [...report.variables.secrets].some((secret) => text.includes(secret));
}

/** Lists statuses as the routes file writes them: `429`, `5xx`. */
export function describeStatuses(statuses: number[]): string[] {
  const isWholeClass = (hundreds: number) =>
    statuses.filter((status) => Math.floor(status / 100) === hundreds).length === 100;
  const names = statuses.map((status) => {
    const hundreds = Math.floor(status / 100);
    return isWholeClass(hundreds) ? `${hundreds}xx` : String(status);
  });
  return [...new Set(names)];
}
