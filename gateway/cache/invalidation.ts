import type { Call, Reply, Responder } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';
import { scopeOf } from '../core/template.ts';
import { header, isSafeMethod } from '../http/headers.ts';
import { EVERYTHING, type Store } from '../store/types.ts';
import { CachedPaths } from './cached-paths.ts';
import { urlSubject } from './first-release.ts';
import type { CacheConfig } from './settings.ts';
import { canonicalPath, ownedResourceSubject, resourceSubject, routeSubject } from './subjects.ts';
import { hasTooManyTags, tagSubjects } from './tags.ts';

/** An upstream that never answered may still finish the write, after a read has stored the old state again. */
const LATE_WRITE = 2000;
const MAX_PENDING = 10_000;

/** How a write ended. Nothing stands for a reply that never came. */
export type WriteOutcome = Pick<Reply, 'status' | 'headers'> | undefined;

/** Drops what a write may have changed, and resolves once no node would serve that any more. */
export type Invalidate = (
  call: Call,
  outcome: WriteOutcome,
  mayHaveActed: boolean,
) => Promise<unknown> | undefined;

/** The route that answers a GET of a write's path. */
interface Reader {
  name: string;
  caches: CacheConfig[];
  auth: string | undefined;
}

/** Knows what writes make stale. One lasts as long as the process, across reloads. */
export class Invalidator {
  readonly #store: Store;
  readonly cachedPaths = new CachedPaths();
  readonly #cleared = new Set<string>();
  #pending = new Set<string>();

  constructor(store: Store) {
    this.#store = store;
  }

  forRoute(route: RouteConfig, reader: Reader | undefined): Invalidate {
    const routes = route.purge?.routes.map(routeSubject) ?? [];
    // RFC 9111 (4.4) keeps an entry when the write is answered with an error.
    const isStandard = reader?.caches[0]?.mode === 'upstream';
    // Only a reader that knows its callers as this route does has entries that are the caller's own.
    const onlyOwn = route.purge?.path === 'user' && reader?.auth === route.auth?.name;
    return (call, outcome, mayHaveActed) => {
      if (call.effects.readOnly && !route.purge) return undefined;
      const failed = !outcome || outcome.status >= 400;
      if (failed && !mayHaveActed) return undefined;
      const tags = tagSubjects(route.purge?.tags ?? [], scopeOf(call));
      const subjects = [
        ...routes,
        ...(hasTooManyTags(tags) ? [EVERYTHING] : tags),
        ...(failed && outcome && isStandard ? [] : this.#changedResources(call, outcome, onlyOwn)),
        ...(reader?.caches.length === 0 ? this.#leftFromAnEarlierStart(reader.name) : []),
      ];
      if (subjects.length === 0) return undefined;
      if (!outcome) this.#repeatSoon(subjects);
      return this.#store.purges.purge(subjects);
    };
  }

  /** The write's own URL, and those that its reply names. */
  #changedResources(call: Call, outcome: WriteOutcome, onlyOwn: boolean): string[] {
    const urls = [{ pathname: call.path, search: `?${call.verified.search}` }];
    for (const name of ['location', 'content-location']) {
      const reference = outcome && header(outcome.headers, name);
      // The host is not compared: behind a proxy it is not known, and a needless purge costs one fetch.
      const url = reference ? URL.parse(reference, `http://gateway.invalid${call.path}`) : null;
      if (url) urls.push(url);
    }
    return urls
      .filter(({ pathname }) => this.cachedPaths.has(pathname))
      .flatMap(({ pathname, search }) =>
        onlyOwn && canonicalPath(pathname) === canonicalPath(call.path)
          ? [ownedResourceSubject(pathname, call.verified.user)]
          : [resourceSubject(pathname), urlSubject(pathname + (search || '?'))],
      );
  }

  /** Redis may hold entries from when such a route had a cache, which it may be given again. */
  #leftFromAnEarlierStart(route: string): string[] {
    if (!this.#store.cache || this.#cleared.has(route)) return [];
    this.#cleared.add(route);
    return [routeSubject(route)];
  }

  #repeatSoon(subjects: string[]): void {
    if (this.#pending.size === 0) {
      const batch = this.#pending;
      // Those that join late in a batch get their full wait from the second round.
      setTimeout(() => {
        this.#pending = new Set();
        void this.#store.purges.purge([...batch]);
        setTimeout(() => this.#store.purges.purge([...batch]), LATE_WRITE).unref();
      }, LATE_WRITE / 4).unref();
    }
    for (const subject of subjects) if (this.#pending.size < MAX_PENDING) this.#pending.add(subject);
  }
}

/** The purge is made before the reply leaves, so that the caller's next read sees the write. */
export function withInvalidation(invalidate: Invalidate, respond: Responder): Responder {
  const write = async (call: Call) => {
    let reply: Reply | undefined;
    try {
      reply = await respond(call);
      return reply;
    } finally {
      await invalidate(call, reply, call.effects.possible > 0);
    }
  };
  return (call) => (isSafeMethod(call.method) ? respond(call) : write(call));
}
