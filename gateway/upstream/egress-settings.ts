import type { z } from 'zod';
import { anyText, field, section, words } from '../config/fields.ts';
import type { Variables } from '../config/variables.ts';
import { decodeQueryText } from '../routing/url.ts';

const proxyUrl = field('a URL', { type: 'string' }, (written) => {
  const value = written.trim();
  const url = URL.parse(value.includes('://') ? value : `http://${value}`);
  if (value && !/^https?:$/.test(url?.protocol ?? ''))
    throw new Error('expected the http or https URL of a proxy');
  return value && url?.href;
});

export const egressProxy = section({
  url: proxyUrl.describe('An HTTP proxy for every outbound call. Empty, there is none.'),
  except: words(anyText)
    .prefault([])
    .describe('Hosts, host:port pairs and address ranges that are reached directly, as in NO_PROXY.'),
});

export interface EgressConfig {
  /** The proxy's URL. Empty if a variable leaves the proxy off. */
  url: string;
  except: string[];
}

export function resolveEgress(
  entry: z.output<typeof egressProxy> | undefined,
  variables: Variables,
): EgressConfig | undefined {
  if (!entry) return undefined;
  const password = URL.parse(entry.url ?? '')?.password;
  if (password) variables.secrets.add(password).add(decodeQueryText(password));
  return { url: entry.url ?? '', except: entry.except.flatMap((word) => word.toLowerCase().split(/\s+/)) };
}
