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

/**
 * Milliseconds until a purge is repeated after a write got no reply. The upstream may still finish that
 * write, after a read has cached the old state again.
 */
const LATE_WRITE = 2000;
const MAX_PENDING = 10_000;

/** The status and headers of a write's reply, or undefined if no reply came. */
export type WriteOutcome = Pick<Reply, 'status' | 'headers'> | undefined;

/** Purges what a write may have changed. Resolves once no node would serve the old entries. */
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

/** Works out which entries a write makes stale, and purges them. One instance lasts across reloads. */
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
    // A standard cache keeps its entries when the write is answered with an error (RFC 9111 section 4.4).
    const isStandard = reader?.caches[0]?.mode === 'upstream';
    // `path: user` needs the GET route to use the same `auth`, or its entries are not keyed by this route's
    // users.
    const onlyOwn = route.purge?.path === 'user' && reader?.auth === route.auth?.name;
    return (call, outcome, mayHaveActed) => {
      if (call.effects.readOnly && !route.purge) return undefined;
      const failed = !outcome || outcome.status >= 400;
      if (failed && !mayHaveActed) return undefined;
      const tags = tagSubjects(route.purge?.tags ?? [], scopeOf(call));
      const keepsEntries = failed && outcome !== undefined && isStandard;
      const subjects = [...routes, ...(hasTooManyTags(tags) ? [EVERYTHING] : tags)];
      if (!keepsEntries) subjects.push(...this.#changedResources(call, outcome, onlyOwn));
      if (reader?.caches.length === 0) subjects.push(...this.#leftFromAnEarlierStart(reader.name));
      if (subjects.length === 0) return undefined;
      if (!outcome) this.#repeatSoon(subjects);
      return this.#store.purges.purge(subjects);
    };
  }

  /**
   * The purge subjects for the write's own URL, and for those in its reply's `Location` and
   * `Content-Location`.
   */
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

  /**
   * Purges an uncached route once. Redis may hold entries from when it had a cache, and it may get one again.
   */
  #leftFromAnEarlierStart(route: string): string[] {
    if (!this.#store.cache || this.#cleared.has(route)) return [];
    this.#cleared.add(route);
    return [routeSubject(route)];
  }

  #repeatSoon(subjects: string[]): void {
    if (this.#pending.size === 0) {
      const batch = this.#pending;
      // Purge twice, so that a subject that joined the batch late is also purged a full `LATE_WRITE` later.
      setTimeout(() => {
        this.#pending = new Set();
        void this.#store.purges.purge([...batch]);
        setTimeout(() => this.#store.purges.purge([...batch]), LATE_WRITE).unref();
      }, LATE_WRITE / 4).unref();
    }
    for (const subject of subjects) if (this.#pending.size < MAX_PENDING) this.#pending.add(subject);
  }
}

/** Purges after each write and before its reply is sent, so that the caller's next read sees the write. */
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
