import { X509Certificate } from 'node:crypto';
import { resolve } from 'node:path';
import { ConfigError } from '../diagnostics.ts';
import { readText } from '../read.ts';
import type { Site } from '../report.ts';
import type { UpstreamEntry } from '../schema/upstream.ts';
import type { UpstreamConfig } from '../types.ts';
import { formatRate } from '../values.ts';
import { type Context, checkName, resolveEach } from './context.ts';
import { resolveEntries, resolveHeaders } from './templates.ts';

const MAX_CA_SIZE = 4 * 1024 * 1024;
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

export function resolveUpstreams(site: Site, context: Context): Record<string, UpstreamConfig> {
  const groups = new Map<string, { name: string; rates: string }>();
  return resolveEach(context.file.upstreams, site, (entry, place, name) => {
    const upstream = resolveUpstream(entry, place, name, context);
    if (!upstream.budget) return upstream;
    const rates = upstream.budget.rates.map(formatRate).sort().join(', ');
    const first = groups.get(upstream.budget.group) ?? { name, rates };
    groups.set(upstream.budget.group, first);
    if (first.rates !== rates) {
      place
        .at('budget')
        .error(`"${first.name}" is in the same group with other rates`, `Give both ${first.rates}.`);
    }
    return upstream;
  });
}

function resolveUpstream(entry: UpstreamEntry, site: Site, name: string, context: Context): UpstreamConfig {
  checkName(name, site);
  const read = (written: string, place: Site) => context.variables.template(written, place, 'sent');
  const joined = (entries: ReturnType<typeof resolveEntries>) =>
    resolveEach(entries, site, (parts) => parts.join(''));
  const { budget, ca } = entry;
  return {
    name,
    ...entry.url,
    transparent: entry.transparent,
    query: joined(resolveEntries(entry.query, site.at('query'), read)),
    headers: joined(resolveHeaders(entry.headers, site.at('headers'), read)),
    forwardHeaders: entry.forwardHeaders,
    ca: ca ? readAuthority(ca, site.at('ca'), context.dir) : undefined,
    budget:
      budget && budget.limit.length > 0
        ? { rates: budget.limit, group: budget.group ?? name, onStoreFailure: budget.onStoreFailure }
        : undefined,
    concurrency: entry.concurrency,
    retries: entry.retries,
    breaker: entry.breaker || undefined,
    retryAfter: entry.retryAfter,
  };
}

/** Only the certificates are kept, so a private key in the same file goes no further. */
function readAuthority(value: string, site: Site, dir: string): string | undefined {
  try {
    const pem = value.includes('-----BEGIN')
      ? value.replaceAll('\\n', '\n')
      : readText(resolve(dir, value), MAX_CA_SIZE);
    const certificates = (pem.match(CERTIFICATE) ?? []).map((text) => new X509Certificate(text).toString());
    return certificates.join('') || site.error('this holds no PEM certificate');
  } catch (error) {
    if (!(error instanceof ConfigError)) return site.error('a certificate here is damaged');
    const cause = error.diagnostics[0]?.message;
    return site.error(
      `cannot read a PEM certificate: ${cause}`,
      "A relative path starts at the routes file's folder.",
    );
  }
}
