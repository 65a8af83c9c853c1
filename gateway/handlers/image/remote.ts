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

interface Copy {
  key: string;
  bytes: Buffer;
  /** The source's cache tags, which every size that is made from it takes. */
  tags: string[];
}

/** One download, from its start until the last request that uses it has ended. */
interface Loan {
  copy: Promise<Copy>;
  shared: SharedWork;
}

const HELD_BYTES = 24 * 2 ** 20;
const REMEMBERED_BYTES = 16 * 2 ** 20;
const DOWNLOADS_PER_ROUTE = 32;
const LONGEST_MEMORY = 30_000;
const UNCACHED_MEMORY = 2000;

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
  const loans = new Map<string, Loan>();
  // Routes differ in where they may go and what they send, so none sees another's copies.
  const scope = randomUUID();
  const ttl = route.cache?.mode === 'ttl' ? Math.min(route.cache.ttl, LONGEST_MEMORY) : UNCACHED_MEMORY;

  async function obtain(name: string, get: Get, deadline: Deadline): Promise<Copy> {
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

  function lend(name: string, get: Get, trace: Trace | undefined): Loan {
    const shared = new SharedWork(route.timeout, trace);
    const loan = { shared, copy: obtain(name, get, shared.deadline) };
    loans.set(name, loan);
    // Under steady traffic a loan that stayed open would serve its copy for ever.
    const close = () => closeToNewcomers(name, loan);
    loan.copy.then(close, close);
    return loan;
  }

  function closeToNewcomers(name: string, loan: Loan): void {
    if (loans.get(name) === loan) loans.delete(name);
  }

  return {
    async use(call, work) {
      const image = locate(call);
      const name = `${scope} ${purges.mark.local} ${image.name}`;
      const loan = loans.get(name) ?? lend(name, image.get, call.deadline.trace);
      loan.shared.join();
      try {
        const { key, bytes, tags } = await call.deadline.race(loan.copy);
        for (const tag of tags) call.forReply.builtFrom?.add(tag);
        return await work({ key, read: async () => bytes });
      } finally {
        loan.shared.leave(call.deadline.reason ?? ABANDONED);
        if (!loan.shared.isWanted) {
          closeToNewcomers(name, loan);
          budget.release(loan.shared.deadline);
        }
      }
    },
  };
}

function createMemory(): LRUCache<string, Copy> {
  return new LRUCache<string, Copy>({
    max: 256,
    maxSize: REMEMBERED_BYTES,
    sizeCalculation: ({ bytes }) => bytes.length,
    ttl: LONGEST_MEMORY,
    ttlAutopurge: true,
  });
}
