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

/** One search for a site's icon. `found` holds what it has so far, even if its time runs out. */
export function iconSearch(size: number, fetcher: Fetcher, { limits, log }: HandlerServices) {
  /**
   * `interrupted` is set when a request failed in a way that may be temporary, so a better icon may have been
   * missed.
   */
  const found: { best?: Icon; interrupted?: boolean } = {};
  const tried = new Set<string>();
  const cookies = new CookieJar();
  const isSatisfied = () => found.best !== undefined && found.best.sourceSide >= size;
  const read = (url: URL, deadline: Deadline) =>
    readPage((options) => fetcher.get(url, { ...options, cookies }), limits.html, deadline);
  // The caller did not ask for these further pages, so a forbidden one is skipped without an error.
  const readFurther = (url: URL, outer: Deadline) => attempt(outer, (deadline) => read(url, deadline));

  async function run(addresses: [URL, ...URL[]], deadline: Deadline): Promise<void> {
    let [address] = addresses;
    let page: Page | undefined;
    for (const each of addresses) {
      page = await read(each, deadline);
      if (!page) continue;
      address = each;
      break;
    }
    for (let hops = 0; page?.refresh && page.links.length === 0 && hops < MAX_REFRESHES; hops++) {
      const target = await readFurther(page.refresh, deadline);
      if (!target) break;
      page = target;
    }
    const named = page ? await tryNamed(page, deadline) : [];
    for (const url of [page?.url ?? address, address]) await tryOne(conventionalIcon(url), deadline);
    if (page && !found.best && named.length === 0) named.push(...(await tryHome(page.url, deadline)));
    await tryEach(named, deadline);
  }

  /** For a page with no icon, tries the site's home page and then `/apple-touch-icon.png`. */
  async function tryHome(page: URL, deadline: Deadline): Promise<Candidate[]> {
    const home = page.pathname === '/' ? undefined : await readFurther(new URL('/', page), deadline);
    const named = home ? await tryNamed(home, deadline) : [];
    if (!found.best) await tryOne(conventionalTouchIcon(page), deadline);
    return named;
  }

  /** Tries the icons that the page names. Returns the last-resort candidates, untried. */
  async function tryNamed({ links, base }: Page, deadline: Deadline): Promise<Candidate[]> {
    const linked = rank(linkedIcons(links, base, size), size);
    // The manifest costs a request, so it is read only if no link is large enough.
    const large = linked.filter(({ side, lastResort }) => side >= size && !lastResort);
    await tryEach(large, deadline);
    if (isSatisfied()) return [];
    const all = rank([...linked, ...(await readManifest(linkedManifest(links, base), deadline))], size);
    const fitting = all.filter(({ lastResort }) => !lastResort);
    await tryEach(fitting, deadline);
    return all.filter(({ lastResort }) => lastResort);
  }

  async function tryEach(candidates: Candidate[], deadline: Deadline): Promise<void> {
    for (const candidate of candidates) {
      if (tried.size < MAX_NAMED_TRIES) await tryOne(candidate, deadline);
    }
  }

  async function tryOne({ url, side, guessed, lastResort }: Candidate, outer: Deadline): Promise<void> {
    const bestSide = found.best?.sourceSide ?? 0;
    const cannotImprove = found.best && (isSatisfied() || lastResort || (!guessed && side <= bestSide));
    if (cannotImprove || tried.has(url.href)) return;
    tried.add(url.href);
    const { imageSource, imagePixels, imageQueue } = limits;
    const icon = await attempt(outer, async (deadline) => {
      const { bytes } = await getBytes(url, IMAGE_HEADERS, Math.min(imageSource, MAX_ICON_BYTES), deadline);
      // Check the format now, so that an error page is refused without waiting for a worker.
      requireFormat(bytes);
      const maxPixels = Math.min(imagePixels, MAX_ICON_PIXELS);
      return runJob(imageQueue, deadline, (sharp) => drawIcon({ sharp, deadline, maxPixels }, bytes, size));
    });
    if (icon && icon.sourceSide > bestSide) found.best = icon;
  }

  async function readManifest(url: URL | undefined, outer: Deadline): Promise<Candidate[]> {
    if (!url) return [];
    const get = (deadline: Deadline) => getBytes(url, MANIFEST_HEADERS, MAX_MANIFEST_BYTES, deadline);
    const manifest = await attempt(outer, get);
    return manifest ? manifestIcons(manifest.bytes, manifest.url, size) : [];
  }

  async function getBytes(url: URL, headers: { accept: string }, maxBytes: number, deadline: Deadline) {
    if (url.protocol === 'data:') return { url, bytes: inlineBytes(url) };
    const reply = await fetcher.get(url, { deadline, headers, anyHost: true, cookies });
    return { url: reply.url, bytes: await download(reply, maxBytes, deadline) };
  }

  /** Gives one request half of the time left, so that if it hangs there is time for the next. */
  async function attempt<T>(
    outer: Deadline,
    request: (deadline: Deadline) => Promise<T>,
  ): Promise<T | undefined> {
    outer.throwIfAborted();
    try {
      return await outer.within(outer.remaining() / 2, request);
    } catch (error) {
      // Rethrow the gateway's own overload, which does not mean that the site has no icon.
      if (!isGatewayError(error) || error.code === 'overloaded') throw error;
      found.interrupted ||= error.code === 'upstream_timeout' || error.code === 'upstream_failed';
      log.debug({ code: error.code, detail: error.message }, 'favicon candidate failed');
      return undefined;
    }
  }

  return { found, isSatisfied, run };
}
