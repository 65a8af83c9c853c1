import type { Deadline } from '../../core/deadline.ts';
import { isGatewayError } from '../../core/errors.ts';
import { CookieJar } from '../../upstream/cookie-jar.ts';
import type { Fetcher } from '../../upstream/guarded-fetcher.ts';
import { download, IMAGE_HEADERS } from '../image/download.ts';
import { runJob } from '../image/engine.ts';
import { requireFormat } from '../image/sniff.ts';
import type { HandlerServices } from '../services.ts';
import {
  type Candidate,
  conventionalIcon,
  conventionalTouchIcon,
  inlineBytes,
  linkedIcons,
  linkedManifest,
  manifestIcons,
  rank,
} from './candidates.ts';
import { drawIcon, type Icon } from './icon.ts';
import { type Page, readPage } from './page.ts';

const MAX_ICON_BYTES = 2 * 2 ** 20;
const MAX_ICON_PIXELS = 4096 * 4096;
const MAX_MANIFEST_BYTES = 256 * 1024;
/** How many of the icons that a page names are tried, so that it cannot have the gateway fetch dozens. */
const MAX_NAMED_TRIES = 8;
const MAX_REFRESHES = 3;
const MANIFEST_HEADERS = { accept: 'application/manifest+json,application/json,*/*;q=0.8' };

/** One search for a site's icon. `best` holds what it has found so far, even if its time runs out. */
export class IconSearch {
  best: Icon | undefined;
  /** Whether a step failed for a reason that may soon pass, so that a better icon may have been missed. */
  interrupted = false;
  readonly #tried = new Set<string>();
  readonly #cookies = new CookieJar();
  readonly #size: number;
  readonly #fetcher: Fetcher;
  readonly #services: HandlerServices;

  constructor(size: number, fetcher: Fetcher, services: HandlerServices) {
    this.#size = size;
    this.#fetcher = fetcher;
    this.#services = services;
  }

  get satisfied(): boolean {
    return this.best !== undefined && this.best.sourceSide >= this.#size;
  }

  async run(addresses: [URL, ...URL[]], deadline: Deadline): Promise<void> {
    let [address] = addresses;
    let page: Page | undefined;
    for (const each of addresses) {
      page = await readPage(each, this.#fetcher, this.#services.limits.html, deadline, this.#cookies);
      if (!page) continue;
      address = each;
      break;
    }
    for (let hops = 0; page?.refresh && page.links.length === 0 && hops < MAX_REFRESHES; hops++) {
      const target = await this.#readFurther(page.refresh, deadline);
      if (!target) break;
      page = target;
    }
    const named = page ? await this.#tryNamed(page, deadline) : [];
    for (const url of [page?.url ?? address, address]) await this.#try(conventionalIcon(url), deadline);
    if (page && !this.best && named.length === 0) named.push(...(await this.#tryHome(page.url, deadline)));
    await this.#tryEach(named, deadline);
  }

  /** For a page that has no icon of its own: the site's home page may have, or its touch icon may be unlinked. */
  async #tryHome(page: URL, deadline: Deadline): Promise<Candidate[]> {
    const home = page.pathname === '/' ? undefined : await this.#readFurther(new URL('/', page), deadline);
    const named = home ? await this.#tryNamed(home, deadline) : [];
    if (!this.best) await this.#try(conventionalTouchIcon(page), deadline);
    return named;
  }

  /** The caller did not ask for this page, so one that is forbidden is only passed over. */
  #readFurther(url: URL, outer: Deadline): Promise<Page | undefined> {
    const { html } = this.#services.limits;
    return this.#attempt(outer, (deadline) => readPage(url, this.#fetcher, html, deadline, this.#cookies));
  }

  /** Tries what the page names, and gives back the candidates that are only a last resort. */
  async #tryNamed({ links, base }: Page, deadline: Deadline): Promise<Candidate[]> {
    const size = this.#size;
    const linked = rank(linkedIcons(links, base, size), size);
    // The manifest costs a request, so it is read only if no link is large enough.
    const large = linked.filter(({ side, lastResort }) => side >= size && !lastResort);
    await this.#tryEach(large, deadline);
    if (this.satisfied) return [];
    const all = rank([...linked, ...(await this.#readManifest(linkedManifest(links, base), deadline))], size);
    const fitting = all.filter(({ lastResort }) => !lastResort);
    await this.#tryEach(fitting, deadline);
    return all.filter(({ lastResort }) => lastResort);
  }

  async #tryEach(candidates: Candidate[], deadline: Deadline): Promise<void> {
    for (const candidate of candidates) {
      if (this.#tried.size < MAX_NAMED_TRIES) await this.#try(candidate, deadline);
    }
  }

  async #try({ url, side, guessed, lastResort }: Candidate, outer: Deadline): Promise<void> {
    const bestSide = this.best?.sourceSide ?? 0;
    const cannotImprove = this.best && (this.satisfied || lastResort || (!guessed && side <= bestSide));
    if (cannotImprove || this.#tried.has(url.href)) return;
    this.#tried.add(url.href);
    const { imageSource, imagePixels, imageQueue } = this.#services.limits;
    const icon = await this.#attempt(outer, async (deadline) => {
      const { bytes } = await this.#get(url, IMAGE_HEADERS, Math.min(imageSource, MAX_ICON_BYTES), deadline);
      // An error page need not wait for a worker to be refused.
      requireFormat(bytes);
      const maxPixels = Math.min(imagePixels, MAX_ICON_PIXELS);
      return runJob(imageQueue, deadline, (sharp) =>
        drawIcon({ sharp, deadline, maxPixels }, bytes, this.#size),
      );
    });
    if (icon && icon.sourceSide > bestSide) this.best = icon;
  }

  async #readManifest(url: URL | undefined, outer: Deadline): Promise<Candidate[]> {
    if (!url) return [];
    const get = (deadline: Deadline) => this.#get(url, MANIFEST_HEADERS, MAX_MANIFEST_BYTES, deadline);
    const manifest = await this.#attempt(outer, get);
    return manifest ? manifestIcons(manifest.bytes, manifest.url, this.#size) : [];
  }

  async #get(url: URL, headers: { accept: string }, maxBytes: number, deadline: Deadline) {
    if (url.protocol === 'data:') return { url, bytes: inlineBytes(url) };
    const reply = await this.#fetcher.get(url, { deadline, headers, anyHost: true, cookies: this.#cookies });
    return { url: reply.url, bytes: await download(reply, maxBytes, deadline) };
  }

  /** Gives a step half of the time left, so that one that hangs leaves time for the next. */
  async #attempt<T>(outer: Deadline, step: (deadline: Deadline) => Promise<T>): Promise<T | undefined> {
    outer.throwIfAborted();
    try {
      return await outer.within(outer.remaining() / 2, step);
    } catch (error) {
      // The gateway's own overload says nothing about the site.
      if (!isGatewayError(error) || error.code === 'overloaded') throw error;
      this.interrupted ||= error.code === 'upstream_timeout' || error.code === 'upstream_failed';
      this.#services.log.debug({ code: error.code, detail: error.message }, 'favicon candidate failed');
      return undefined;
    }
  }
}
