import { LRUCache } from 'lru-cache';
import { processWide } from '../../core/process-wide.ts';
import { area, type Box, covers, layOut, type Pixels, type Size } from './geometry.ts';
import { decode, type ImageMetadata, type Picture } from './picture.ts';

/** A source decoded at some size, from which any smaller size can be made without decoding it again. */
export interface Master {
  metadata: ImageMetadata;
  size: Size;
  pixels: Promise<Pixels>;
  plainPng: Buffer | undefined;
}

const MAX_MASTER_PIXELS = 4_500_000;
const REMEMBERED_BYTES = 20 * 2 ** 20;
const MASTER_TTL = 3000;

/** Shares one decode between the widths of a `srcset`, since decoding is most of the cost of a resize. */
export class Masters {
  readonly #routeWidths: number[];
  readonly #wanted = new Map<string, Set<Box>>();
  readonly #recent = processWide(
    'masters',
    () =>
      new LRUCache<string, Master>({
        max: 4,
        maxSize: REMEMBERED_BYTES,
        sizeCalculation: ({ size, metadata, plainPng }) =>
          area(size) * (metadata.hasAlpha ? 4 : 3) + (plainPng?.length ?? 0),
        ttl: MASTER_TTL,
        ttlAutopurge: true,
      }),
  );

  constructor(routeWidths: number[]) {
    this.#routeWidths = routeWidths;
  }

  /** Registers `box` while `work` runs, so that a decode that starts meanwhile is large enough for it too. */
  async withWantedSize<T>(key: string, box: Box, work: () => Promise<T>): Promise<T> {
    const boxes = this.#wanted.get(key) ?? new Set();
    this.#wanted.set(key, boxes.add(box));
    try {
      return await work();
    } finally {
      boxes.delete(box);
      if (boxes.size === 0) this.#wanted.delete(key);
    }
  }

  /** Finds a recent master that is large enough for `box`. */
  find(key: string, box: Box): Master | undefined {
    const master = this.#recent.get(key);
    return master && covers(master.size, detailFor(master.metadata, box)) ? master : undefined;
  }

  /**
   * Starts a decode that is large enough for `box` and the other registered boxes. Undefined if resizing
   * directly is better.
   */
  create(key: string, picture: Picture, box: Box, srcsetFollows = false): Master | undefined {
    const { metadata } = picture;
    // An ICO or SVG gives different pixels at each size, so one decode cannot serve several.
    if (metadata.frames > 1 || metadata.format === 'ico' || metadata.format === 'svg') return undefined;
    if (area(detailFor(metadata, box)) > MAX_MASTER_PIXELS) return undefined;

    const boxes = [box, ...(this.#wanted.get(key) ?? [])];
    // A single request decodes only what it needs. A second, larger one suggests that a whole `srcset` will
    // follow.
    if (srcsetFollows || this.#recent.has(key)) {
      for (const width of this.#routeWidths) boxes.push({ ...box, width, height: undefined });
    }
    const size = boxes
      .map((each) => detailFor(metadata, each))
      .filter((each) => area(each) <= MAX_MASTER_PIXELS)
      .reduce((a, b) => ({ width: Math.max(a.width, b.width), height: Math.max(a.height, b.height) }));
    const master = { metadata, size, pixels: decode(picture, size), plainPng: picture.plainPng };
    this.#recent.set(key, master);
    master.pixels.catch(() => this.#recent.delete(key));
    return master;
  }
}

const detailFor = (source: Size, box: Box): Size => layOut(source, { ...box, enlarge: false }).scaled;
