import { LRUCache } from 'lru-cache';
import type { Call, Dependence } from '../core/call.ts';
import { digest } from '../core/digest.ts';
import { addVary, detached, header } from '../http/headers.ts';
import { askedFor, everydayKind } from './rules/negotiation.ts';
import { variantOf } from './rules/vary.ts';
import type { CacheConfig } from './settings.ts';

const MAX_SPELLINGS = 1000;
const LONGEST_REMEMBERED = 500;

/** How a request's headers set its entry apart, beyond what the handler has put into the key. */
interface Variance {
  /** Ends the key. Empty for most requests. */
  suffix: string;
  /** Which everyday spelling of `Accept` goes upstream, if one does. They share a key, and a JSON entry. */
  acceptKind: string | undefined;
}

interface Spelling {
  /** Empty if the header asks for nothing in particular. */
  keyPart: string;
  kind: string | undefined;
}

/** Callers send the same few spellings, so a hit need not parse them. */
const spellings = new Map<string, LRUCache<string, Spelling>>(
  ['accept', 'accept-language'].map((name) => [name, new LRUCache({ max: MAX_SPELLINGS })]),
);

function spellingOf(name: string, value: string): Spelling {
  const known = spellings.get(name);
  let spelling = known?.get(value);
  if (!spelling) {
    const asked = askedFor(name, value);
    const kind = name === 'accept' ? everydayKind(value) : undefined;
    spelling = { keyPart: asked && ` ${name}=${digest(asked)}`, kind };
    if (value.length <= LONGEST_REMEMBERED) known?.set(detached(value), spelling);
  }
  return spelling;
}

/**
 * Reads the headers that `cache.vary` names, and under a `ttl` those that ask the upstream for other content.
 * It adds them to the reply's `Vary`. `caches` are the cache itself, and then those of the steps within it.
 */
export function varianceReader(caches: CacheConfig[], dependence: Dependence | undefined) {
  const declared = [...new Set(caches.flatMap((cache) => cache.vary ?? []))].sort();
  // Under `cache: upstream` the reply's own `Vary` is trusted.
  const contentHeaders = caches[0]?.mode === 'ttl' ? dependence?.contentHeaders : undefined;

  return (call: Call): Variance => {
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
