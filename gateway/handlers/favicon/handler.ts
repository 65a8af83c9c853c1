import type { Call, Reply } from '../../core/call.ts';
import { GatewayError, isGatewayError } from '../../core/errors.ts';
import { Semaphore } from '../../core/semaphore.ts';
import { imageReply } from '../image/encode.ts';
import type { HandlerFactory } from '../services.ts';
import { pageAddresses } from './page.ts';
import { iconSearch } from './search.ts';
import { letterTile } from './tile.ts';

/**
 * How long a letter tile or second-best icon is cached. It is short, since the site may only have been down.
 */
const FALLBACK_TTL = 5 * 60_000;
const SEARCHES_PER_ROUTE = 32;
const MAX_RESERVED_TIME = 500;

export const createFaviconHandler: HandlerFactory<'favicon'> = (route, config, services) => {
  const fetcher = services.fetcher(config);
  const searches = new Semaphore(
    SEARCHES_PER_ROUTE,
    services.limits.imageQueue,
    'Too many icons are being fetched.',
  );
  const reservedTime = Math.min(route.timeout / 4, MAX_RESERVED_TIME);

  async function findIcon({ deadline }: Call, addresses: [URL, ...URL[]], size: number): Promise<Reply> {
    const { found, isSatisfied, run } = iconSearch(size, fetcher, services);
    try {
      await deadline.within(Math.max(0, deadline.remaining() - reservedTime), (inner) =>
        searches.run(inner, () => run(addresses, inner)),
      );
    } catch (error) {
      if (deadline.reason || !isGatewayError(error) || error.code !== 'upstream_timeout') throw error;
      found.interrupted = true;
    }
    if (found.best) {
      const reply = imageReply(found.best.png, 'png');
      return found.interrupted && !isSatisfied() ? { ...reply, maxTtl: FALLBACK_TTL } : reply;
    }
    if (!config.fallback) throw new GatewayError('not_found', 'No icon was found for this site.');
    const tile = imageReply(await letterTile(addresses[0].hostname, size), 'png');
    return { ...tile, headers: { ...tile.headers, 'x-postern-fallback': 'letter' }, maxTtl: FALLBACK_TTL };
  }

  return {
    source: ({ verified }) => ['Fetches', pageAddresses(String(verified.query.url), fetcher).join(', then ')],
    handle: async (call) =>
      findIcon(
        call,
        pageAddresses(String(call.verified.query.url), fetcher),
        Number(call.verified.query.size),
      ),
  };
};
