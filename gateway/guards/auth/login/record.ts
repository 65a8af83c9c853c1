import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { stringifyJson } from '../../../core/exact-number.ts';
import type { Data } from '../../../core/json.ts';
import { parseJson } from '../../../core/parse-json.ts';

/** What the store keeps of a login. Times are epoch milliseconds. */
export interface LoginRecord {
  /** The claims from `signIn.user`, or from the ID tokens. */
  claims: Record<string, Data>;
  /** The claims that only the latest profile call gave. */
  profile: Record<string, Data>;
  scope: string;
  /** Empty where a route has signed a user in with no token. */
  accessToken: string;
  refreshToken?: string | undefined;
  idToken?: string | undefined;
  /** Tokens of earlier logins in this browser, which are revoked together with this one's. */
  replacedTokens?: string[] | undefined;
  issuedAt: number;
  /** Absent if the provider gave the access token no lifetime. */
  expiresAt?: number | undefined;
  startedAt: number;
}

// One byte of format, twelve of nonce, sixteen of tag, and the JSON under AES-256-GCM.
const FORMAT = 1;
const [NONCE_END, TAG_END] = [13, 29];

export const newLoginId = (): string => randomBytes(24).toString('base64url');
export const isLoginId = (text: string): boolean => /^[\w-]{32}$/.test(text);

/**
 * The key under which a login is stored, and the one that encrypts it, both follow from the id in the cookie.
 * So the store alone gives nobody a token. `realm` ties a login to its provider and client.
 */
export class Vault {
  readonly key: string;
  readonly #secret: Buffer;

  constructor(id: string, realm: string) {
    const derive = (purpose: string) => createHmac('sha256', id).update(`${purpose} ${realm}`).digest();
    this.key = derive('key').toString('hex', 0, 16);
    this.#secret = derive('secret');
  }

  seal(record: LoginRecord): string {
    const nonce = randomBytes(NONCE_END - 1);
    const cipher = createCipheriv('aes-256-gcm', this.#secret, nonce);
    const hidden = Buffer.concat([cipher.update(stringifyJson(record)), cipher.final()]);
    return Buffer.concat([Buffer.of(FORMAT), nonce, cipher.getAuthTag(), hidden]).toString('latin1');
  }

  /** Decrypts a record. It gives nothing for one that is damaged or in another format. */
  open(sealed: string): LoginRecord | undefined {
    const bytes = Buffer.from(sealed, 'latin1');
    if (bytes[0] !== FORMAT) return undefined;
    try {
      const cipher = createDecipheriv('aes-256-gcm', this.#secret, bytes.subarray(1, NONCE_END), {
        authTagLength: 16,
      });
      cipher.setAuthTag(bytes.subarray(NONCE_END, TAG_END));
      const record: unknown = parseJson(
        Buffer.concat([cipher.update(bytes.subarray(TAG_END)), cipher.final()]),
        1000,
      );
      // Only `seal` can have made what decrypts.
      return record as LoginRecord;
    } catch {
      return undefined;
    }
  }
}
