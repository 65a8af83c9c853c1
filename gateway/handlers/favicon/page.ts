import { discard } from '../../core/body.ts';
import type { Deadline } from '../../core/deadline.ts';
import { isGatewayError } from '../../core/errors.ts';
import { header, mediaType } from '../../http/headers.ts';
import type { Fetcher } from '../../upstream/guarded-fetcher.ts';
import type { FetchedReply, FetchOptions } from '../../upstream/types.ts';
import { chunksOf } from '../image/download.ts';
import { resolve } from './candidates.ts';
import type { Attributes, HeadReader } from './head.ts';

export interface Page {
  /** The page's URL after redirects. */
  url: URL;
  base: URL;
  links: Attributes[];
  /** The target of the page's `<meta http-equiv="refresh">`, if it has one. */
  refresh: URL | undefined;
}

type GetPage = (options: FetchOptions) => Promise<FetchedReply>;

const PAGE_HEADERS = { accept: 'text/html,application/xhtml+xml,*/*;q=0.8', 'accept-language': 'en,*;q=0.5' };
const PAGE_TYPES = new Set(['text/html', 'application/xhtml+xml', '']);

/** The addresses to try for what a caller typed: a URL as it is, a bare domain over HTTPS and then HTTP. */
export function pageAddresses(input: string, fetcher: Fetcher): [URL, ...URL[]] {
  const text = input.trim();
  // In `example.com:8443` the part before the colon is not a scheme.
  if (/^[a-z][a-z\d+.-]*:(?!\d+([/?#]|$))/i.test(text)) return [fetcher.check(text)];
  const bare = text.replace(/^\/\//, '');
  return [fetcher.check(`https://${bare}`), fetcher.check(`http://${bare}`)];
}

/**
 * Reads the head of the page, using at most half of the time left. A page that fails or stalls still gives
 * the links that arrived; one that never answers gives nothing. Only a forbidden address throws.
 */
export async function readPage(get: GetPage, maxBytes: number, outer: Deadline): Promise<Page | undefined> {
  // Load the HTML parser only now. It is thirty modules, which a gateway with no favicon route does not need.
  const html = await import('./head.ts');
  let reply: FetchedReply | undefined;
  let head: HeadReader | undefined;
  try {
    await outer.within(outer.remaining() / 2, async (deadline) => {
      reply = await get({ deadline, headers: PAGE_HEADERS });
      // Skip an error page, whose icon is often that of the firewall or host and not of the site.
      if (reply.status >= 300 || !PAGE_TYPES.has(mediaType(reply.headers))) return discard(reply.body);
      head = new html.HeadReader(header(reply.headers, 'content-type'));
      let room = maxBytes;
      for await (const chunk of chunksOf(reply.body, deadline)) {
        head.write(chunk.subarray(0, room));
        room -= chunk.length;
        if (head.done || room <= 0) break;
      }
    });
  } catch (error) {
    if (!isGatewayError(error) || error.code === 'destination_forbidden') throw error;
  }
  if (!reply) return undefined;
  const stated = resolve(head?.base, reply.url);
  const base = stated && stated.protocol !== 'data:' ? stated : reply.url;
  return { url: reply.url, base, links: head?.links ?? [], refresh: resolve(head?.refresh, base) };
}
