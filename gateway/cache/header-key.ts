import { LRUCache } from 'lru-cache';
import type { CacheVariance, Call } from '../core/call.ts';
import { digest } from '../core/digest.ts';
import { addVary, detached, header } from '../http/headers.ts';
import { askedFor, commonAcceptKind } from './rules/negotiation.ts';
import { variantOf } from './rules/vary.ts';
import type { CacheConfig } from './settings.ts';

const MAX_SPELLINGS = 1000;
const LONGEST_REMEMBERED = 500;

/** What a request's headers add to its cache key, beyond what the handler has put there. */
interface HeaderKey {
  /** The end of the key. Empty for most requests. */
  suffix: string;
  /**
   * The kind of client that the request's `Accept` shows, such as `json` or `page`. All such kinds share one
   * key, and one JSON entry.
   */
  acceptKind: string | undefined;
}

interface Spelling {
  /** What the header adds to the key. Empty if it asks for nothing specific. */
  keyPart: string;
  kind: string | undefined;
}

/** Parsed header values. Callers send the same few, so a hit rarely has to parse one. */
const spellings = new Map<string, LRUCache<string, Spelling>>(
  ['accept', 'accept-language'].map((name) => [name, new LRUCache({ max: MAX_SPELLINGS })]),
);

function spellingOf(name: string, value: string): Spelling {
  const known = spellings.get(name);
  let spelling = known?.get(value);
  if (!spelling) {
    const asked = askedFor(name, value);
    const kind = name === 'accept' ? commonAcceptKind(value) : undefined;
    spelling = { keyPart: asked && ` ${name}=${digest(asked)}`, kind };
    if (value.length <= LONGEST_REMEMBERED) known?.set(detached(value), spelling);
  }
  return spelling;
}

/**
 * Makes the function that reads a request's `HeaderKey`. It uses the headers in `cache.vary` and, under a
 * `ttl`, the content negotiation headers. It also adds each header that it uses to the reply's `Vary`.
 * `caches` lists the cache's own settings first, and then its steps' settings.
 */
export function headerKeyReader(caches: CacheConfig[], variance: CacheVariance | undefined) {
  const declared = [...new Set(caches.flatMap((cache) => cache.vary ?? []))].sort();
  // Under `cache: upstream` the reply's own `Vary` is trusted.
  const contentHeaders = caches[0]?.mode === 'ttl' ? variance?.contentHeaders : undefined;

  return (call: Call): HeaderKey => {
    const { headers } = call;
    const replyHeaders = call.forReply.headers;
    let suffix = declared.length > 0 ? ` vary=${variantOf(declared, () => headers)}` : '';
    for (const name of declared) replyHeaders.vary = addVary(replyHeaders.vary, name);

    let acceptKind: string | undefined;
    for (const name of contentHeaders?.(call) ?? []) {
      const { keyPart, kind } = spellingOf(name, header(headers, name) ?? '');
      acceptKind ??= kind;
      suffix += keyPart;
      if (keyPart) replyHeaders.vary = addVary(replyHeaders.vary, name);
    }
    return { suffix, acceptKind };
  };
}
