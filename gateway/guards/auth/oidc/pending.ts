import { randomBytes } from 'node:crypto';
import type { Call } from '../../../core/call.ts';
import { cookieNames, cookieValue } from '../../../http/cookies.ts';
import type { LoginCookie } from '../login/cookie.ts';
import { localPath } from '../login/return-to.ts';

const PENDING_SECONDS = 900;
const MAX_PENDING = 5;

/** A login that has gone to the provider. The browser keeps it, so that nothing is stored until it completes. */
export interface Pending {
  state: string;
  verifier: string;
  nonce: string;
  /** A path and query on the public origin. */
  returnTo: string;
}

const random = (bytes: number) => randomBytes(bytes).toString('base64url');

/** The logins that a browser has under way, with a cookie for each. */
export class PendingLogins {
  readonly #cookie: LoginCookie;
  readonly #origin: string;

  constructor(cookie: LoginCookie, publicUrl: string) {
    this.#cookie = cookie;
    this.#origin = publicUrl;
  }

  /** Starts a login, and drops the oldest of those that were abandoned. */
  begin(call: Call, returnTo: string | undefined): Pending {
    const earlier = cookieNames(call.incoming.headers).filter((name) => name.startsWith(this.#cookie.prefix));
    for (const name of earlier.sort().slice(0, 1 - MAX_PENDING)) this.#cookie.remove(call, name);
    // The time comes first, so that names sort by age.
    const state = Date.now().toString(36) + random(16);
    const pending = {
      state,
      verifier: random(32),
      nonce: random(16),
      returnTo: localPath(returnTo, this.#origin),
    };
    const value = [pending.verifier, pending.nonce, Buffer.from(pending.returnTo).toString('base64url')].join(
      '.',
    );
    this.#cookie.set(call, this.#cookie.prefix + state, value, PENDING_SECONDS);
    return pending;
  }

  /** Takes this login's cookie, and leaves those of other tabs. */
  finish(call: Call, state: string): Pending | undefined {
    const name = this.#cookie.prefix + state;
    const [verifier, nonce, returnTo = ''] =
      (/^[\w-]+$/.test(state) && cookieValue(call.incoming.headers, name)?.split('.')) || [];
    if (!verifier || !nonce) return undefined;
    this.#cookie.remove(call, name);
    return {
      state,
      verifier,
      nonce,
      returnTo: localPath(Buffer.from(returnTo, 'base64url').toString(), this.#origin),
    };
  }
}
