import { LRUCache } from 'lru-cache';
import { remembered } from '../../core/remembered.ts';
import { preferences } from '../../http/headers.ts';
import type { OutputFormat } from './encode.ts';
import { type ImageMetadata, isGraphic } from './picture.ts';

/**
 * The formats that a caller accepts, reduced to the few cases that give different replies. `classic` is JPEG,
 * PNG or GIF, as suits the source. In `a+b`, stills use `a` and animations use `b`.
 */
export type AcceptedFormats = 'jpeg' | 'png' | 'webp' | 'avif' | 'classic' | 'avif+webp' | 'avif+gif';

/**
 * Makes the function that reads an `Accept` header. It runs on every cache hit, so its results are memoized.
 */
export function createNegotiator(offerAvif: boolean): (accept: string | undefined) => AcceptedFormats {
  const known = new LRUCache<string, AcceptedFormats>({ max: 64 });
  return (accept = '') => remembered(known, accept, () => negotiate(accept, offerAvif));
}

function negotiate(accept: string, offerAvif: boolean): AcceptedFormats {
  const weights = preferences(accept);
  const wildcard = weights.get('image/*') ?? weights.get('*/*') ?? 0;
  const jpeg = weights.get('image/jpeg') ?? wildcard;
  const png = weights.get('image/png') ?? wildcard;
  // WebP and AVIF must be listed by name, since clients that cannot show them send wildcards too.
  const webp = weights.get('image/webp') ?? 0;
  const avif = offerAvif ? (weights.get('image/avif') ?? 0) : 0;
  if (avif > 0 && avif >= Math.max(webp, jpeg, png)) return webp > 0 ? 'avif+webp' : 'avif+gif';
  if (webp > 0 && webp >= Math.max(jpeg, png)) return 'webp';
  if (jpeg > 0 === png > 0) return 'classic';
  return jpeg > 0 ? 'jpeg' : 'png';
}

export function chooseFormat(
  accepted: AcceptedFormats,
  source: ImageMetadata,
  padded: boolean,
): OutputFormat {
  const animated = source.frames > 1;
  if (accepted === 'avif+webp') return animated ? 'webp' : 'avif';
  if (accepted === 'avif+gif') return animated ? 'gif' : 'avif';
  if (accepted !== 'classic') return accepted;
  if (animated) return 'gif';
  return padded || source.hasAlpha || isGraphic(source) ? 'png' : 'jpeg';
}
