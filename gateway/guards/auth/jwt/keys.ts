import type { CryptoKey, JSONWebKeySet, JWSHeaderParameters } from 'jose';
import { JWKSMultipleMatchingKeys } from 'jose/errors';
import { createLocalJWKSet } from 'jose/jwks/local';
import type { Deadline } from '../../../core/deadline.ts';

export type Key = CryptoKey | Uint8Array;

/** The keys that might have signed a token. A set never changes: new keys make a new set. */
export type KeySet = (header: JWSHeaderParameters) => Promise<Key[]>;

export interface KeySource {
  /** The keys, if they can be used without waiting. */
  current(): KeySet | undefined;
  /** Waits for keys, and throws a 503 if there have never been any. */
  load(deadline: Deadline): Promise<KeySet>;
  /** Looks for newer keys, because a token fits none of the current ones. */
  renew(deadline: Deadline): Promise<KeySet>;
}

export function secretKeys(secrets: string[]): KeySource {
  const keys = secrets.map((secret) => new TextEncoder().encode(secret));
  const set: KeySet = async () => keys;
  return { current: () => set, load: async () => set, renew: async () => set };
}

/** jose picks by `kid`, type, curve and use, and never gives a secret or private key. Throws if malformed. */
export function publicKeys(jwks: JSONWebKeySet): KeySet {
  // WebCrypto refuses a public key that lists any other use, as a key exported from a pair often does.
  const forVerifying = jwks.keys.map((key) =>
    key.key_ops?.includes('verify') ? { ...key, key_ops: ['verify'] } : key,
  );
  const select = createLocalJWKSet({ keys: forVerifying });
  return async (header) => {
    try {
      return [await select(header)];
    } catch (error) {
      const keys: Key[] = [];
      if (error instanceof JWKSMultipleMatchingKeys) for await (const key of error) keys.push(key);
      return keys;
    }
  };
}
