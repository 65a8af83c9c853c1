import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { upstreamTagSubjects } from '../../cache/tags.ts';
import type { Call, Reply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { ABANDONED, type Deadline } from '../../core/deadline.ts';
import { processWide } from '../../core/process-wide.ts';
import { Semaphore } from '../../core/semaphore.ts';
import { SharedWork } from '../../core/shared-work.ts';
import type { Trace } from '../../core/trace.ts';
import type { HandlerServices } from '../services.ts';
import { ByteBudget } from './budget.ts';
import { download } from './download.ts';
import { formatOf } from './sniff.ts';
import type { Source } from './source.ts';

/** Names the call's image and says how to request it. Throws if the call may not have it. */
export type Locator = (call: Call) => { name: string; get: Get };
type Get = (deadline: Deadline) => Promise<Reply>;

interface DownloadedImage {
  key: string;
  bytes: Buffer;
  /** The source's cache tags, which every resized version inherits. */
  tags: string[];
}

/** One download, from its start until the last request that uses it has ended. */
interface SharedDownload {
  copy: Promise<DownloadedImage>;
  shared: SharedWork;
}

const HELD_BYTES = 24 * 2 ** 20;
const REMEMBERED_BYTES = 16 * 2 ** 20;
const DOWNLOADS_PER_ROUTE = 32;
const MAX_KEEP_TIME = 30_000;
const UNCACHED_KEEP_TIME = 2000;

/** Fetches each image once for all the sizes that are asked for together, or soon after each other. */
export function createRemoteSource(route: RouteConfig, locate: Locator, services: HandlerServices): Source {
  const { limits, purges } = services;
  const budget = processWide('budget', () => new ByteBudget(HELD_BYTES));
  const recent = processWide('copies', createMemory);
  const downloads = new Semaphore(
    DOWNLOADS_PER_ROUTE,
    limits.imageQueue,
    'Too many images are being fetched.',
  );
  const underWay = new Map<string, SharedDownload>();
  // Routes differ in their allowed hosts and headers, so they must not share downloads.
  const scope = randomUUID();
  const ttl = route.cache?.mode === 'ttl' ? Math.min(route.cache.ttl, MAX_KEEP_TIME) : UNCACHED_KEEP_TIME;

  async function obtain(name: string, get: Get, deadline: Deadline): Promise<DownloadedImage> {
    const admit = (bytes: number) => budget.take(deadline, bytes, deadline);
    const remembered = recent.get(name);
    if (remembered) {
      await admit(remembered.bytes.length);
      return remembered;
    }
    const copy = await downloads.run(deadline, async () => {
      const reply = await get(deadline);
      const bytes = await download(reply, limits.imageSource, deadline, admit);
      return { key: randomUUID(), bytes, tags: upstreamTagSubjects(reply.headers) };
    });
    if (ttl > 0 && formatOf(copy.bytes)) recent.set(name, copy, { ttl });
    return copy;
  }

  function startDownload(name: string, get: Get, trace: Trace | undefined): SharedDownload {
    const shared = new SharedWork(route.timeout, trace);
    const current = { shared, copy: obtain(name, get, shared.deadline) };
    underWay.set(name, current);
    // Stop sharing a finished download. Under steady traffic it would otherwise be served for ever.
    const close = () => stopSharing(name, current);
    current.copy.then(close, close);
    return current;
  }

  function stopSharing(name: string, current: SharedDownload): void {
    if (underWay.get(name) === current) underWay.delete(name);
  }

  return {
    async use(call, work) {
      const image = locate(call);
      const name = `${scope} ${purges.mark.local} ${image.name}`;
      const current = underWay.get(name) ?? startDownload(name, image.get, call.deadline.trace);
      current.shared.join();
      try {
        const { key, bytes, tags } = await call.deadline.race(current.copy);
        for (const tag of tags) call.forReply.builtFrom?.add(tag);
        return await work({ key, read: async () => bytes });
      } finally {
        current.shared.leave(call.deadline.reason ?? ABANDONED);
        if (!current.shared.isWanted) {
          stopSharing(name, current);
          budget.release(current.shared.deadline);
        }
      }
    },
  };
}

function createMemory(): LRUCache<string, DownloadedImage> {
  return new LRUCache<string, DownloadedImage>({
    max: 256,
    maxSize: REMEMBERED_BYTES,
    sizeCalculation: ({ bytes }) => bytes.length,
    ttl: MAX_KEEP_TIME,
    ttlAutopurge: true,
  });
}
