import { randomBytes } from 'node:crypto';
import type { Call } from '../../../core/call.ts';
import { cookieNames, cookieValue } from '../../../http/cookies.ts';
import type { LoginCookies } from '../login/cookie.ts';
import type { PublicSite } from '../login/site.ts';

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
  readonly #cookies: LoginCookies;
  readonly #site: PublicSite;

  constructor(cookies: LoginCookies, site: PublicSite) {
    this.#cookies = cookies;
    this.#site = site;
  }

  /** Starts a login, and drops the oldest of those that were abandoned. */
  begin(call: Call): Pending {
    const cookie = this.#cookies.of(call);
    const earlier = cookieNames(call.incoming.headers).filter((name) => name.startsWith(cookie.prefix));
    for (const name of earlier.sort().slice(0, 1 - MAX_PENDING)) cookie.remove(call, name);
    // The time comes first, so that names sort by age.
    const state = Date.now().toString(36) + random(16);
    const pending = {
      state,
      verifier: random(32),
      nonce: random(16),
      returnTo: this.#site.returnPath(call),
    };
    const value = [pending.verifier, pending.nonce, Buffer.from(pending.returnTo).toString('base64url')].join(
      '.',
    );
    cookie.set(call, cookie.prefix + state, value, PENDING_SECONDS);
    return pending;
  }

  /** Takes this login's cookie, and leaves those of other tabs. */
  finish(call: Call, state: string): Pending | undefined {
    const cookie = this.#cookies.of(call);
    const name = cookie.prefix + state;
    const [verifier, nonce, returnTo = ''] =
      (/^[\w-]+$/.test(state) && cookieValue(call.incoming.headers, name)?.split('.')) || [];
    if (!verifier || !nonce) return undefined;
    cookie.remove(call, name);
    return {
      state,
      verifier,
      nonce,
      returnTo: this.#site.localPath(call, Buffer.from(returnTo, 'base64url').toString()),
    };
  }
}
