import { LRUCache } from 'lru-cache';
import { remembered } from '../../core/remembered.ts';
import { preferences } from '../../http/headers.ts';
import type { OutputFormat } from './encode.ts';
import { type Facts, isGraphic } from './picture.ts';

/**
 * What a caller will take, reduced to the few cases that give different replies. `classic` is JPEG, PNG or
 * GIF as suits the source; the two with a plus name the format for stills and then for animations.
 */
export type Target = 'jpeg' | 'png' | 'webp' | 'avif' | 'classic' | 'avif+webp' | 'avif+gif';

/** Gives the target for an `Accept` header. It runs on every cache hit, so it remembers its answers. */
export function createNegotiator(offerAvif: boolean): (accept: string | undefined) => Target {
  const known = new LRUCache<string, Target>({ max: 64 });
  return (accept = '') => remembered(known, accept, () => negotiate(accept, offerAvif));
}

function negotiate(accept: string, offerAvif: boolean): Target {
  const weights = preferences(accept);
  const wildcard = weights.get('image/*') ?? weights.get('*/*') ?? 0;
  const jpeg = weights.get('image/jpeg') ?? wildcard;
  const png = weights.get('image/png') ?? wildcard;
  // These two must be named: clients that cannot show them send wildcards too.
  const webp = weights.get('image/webp') ?? 0;
  const avif = offerAvif ? (weights.get('image/avif') ?? 0) : 0;
  if (avif > 0 && avif >= Math.max(webp, jpeg, png)) return webp > 0 ? 'avif+webp' : 'avif+gif';
  if (webp > 0 && webp >= Math.max(jpeg, png)) return 'webp';
  if (jpeg > 0 === png > 0) return 'classic';
  return jpeg > 0 ? 'jpeg' : 'png';
}

export function chooseFormat(target: Target, source: Facts, padded: boolean): OutputFormat {
  const animated = source.frames > 1;
  if (target === 'avif+webp') return animated ? 'webp' : 'avif';
  if (target === 'avif+gif') return animated ? 'gif' : 'avif';
  if (target !== 'classic') return target;
  if (animated) return 'gif';
  return padded || source.hasAlpha || isGraphic(source) ? 'png' : 'jpeg';
}
