import { randomBytes } from 'node:crypto';
import type { Call } from '../../../core/call.ts';
import { cookieNames, cookieValue } from '../../../http/cookies.ts';

const PENDING_SECONDS = 900;
const MAX_PENDING = 5;
const MAX_RETURN_TO = 1024;

/** A login that has gone to the provider. The browser keeps it, so that nothing is stored until it completes. */
export interface Pending {
  state: string;
  verifier: string;
  nonce: string;
  /** A path and query on the public origin. */
  returnTo: string;
}

const random = (bytes: number) => randomBytes(bytes).toString('base64url');

/** The cookies of one login entry: its session, and one for each login under way. */
export class LoginCookies {
  readonly session: string;
  readonly #pendingPrefix: string;
  readonly #attributes: string;
  readonly #origin: string;

  constructor(name: string, publicUrl: string) {
    const secure = publicUrl.startsWith('https:');
    this.session = `${secure ? '__Host-' : ''}postern-${name}`;
    this.#pendingPrefix = `${this.session}~`;
    this.#attributes = `Path=/; HttpOnly; SameSite=Lax${secure ? '; Secure' : ''}`;
    this.#origin = publicUrl;
  }

  owns(cookie: string): boolean {
    return cookie === this.session || cookie.startsWith(this.#pendingPrefix);
  }

  sessionId(call: Call): string | undefined {
    return cookieValue(call.incoming.headers, this.session);
  }

  /** With no id, it removes the cookie. */
  setSession(call: Call, id = '', lifetime = 0): void {
    this.#set(call, this.session, id, lifetime / 1000);
  }

  /** Starts a login, and drops the oldest of those that were abandoned. */
  begin(call: Call, returnTo: string | undefined): Pending {
    const earlier = cookieNames(call.incoming.headers).filter((name) => name.startsWith(this.#pendingPrefix));
    for (const name of earlier.sort().slice(0, 1 - MAX_PENDING)) this.#set(call, name, '', 0);
    // The time comes first, so that names sort by age.
    const state = Date.now().toString(36) + random(16);
    const pending = { state, verifier: random(32), nonce: random(16), returnTo: this.#local(returnTo) };
    const value = [pending.verifier, pending.nonce, Buffer.from(pending.returnTo).toString('base64url')].join(
      '.',
    );
    this.#set(call, this.#pendingPrefix + state, value, PENDING_SECONDS);
    return pending;
  }

  /** Takes this login's cookie, and leaves those of other tabs. */
  finish(call: Call, state: string): Pending | undefined {
    const name = this.#pendingPrefix + state;
    const [verifier, nonce, returnTo = ''] =
      (/^[\w-]+$/.test(state) && cookieValue(call.incoming.headers, name)?.split('.')) || [];
    if (!verifier || !nonce) return undefined;
    this.#set(call, name, '', 0);
    return { state, verifier, nonce, returnTo: this.#local(Buffer.from(returnTo, 'base64url').toString()) };
  }

  #local(wanted = '/'): string {
    const url = URL.parse(wanted, this.#origin);
    const local = url?.origin === this.#origin ? url.pathname + url.search + url.hash : '/';
    // A path that starts with `//` would be read as another host.
    return local.length > MAX_RETURN_TO || !/^\/(?!\/)/.test(local) ? '/' : local;
  }

  #set(call: Call, name: string, value: string, seconds: number): void {
    call.forReply.cookies.push(`${name}=${value}; Max-Age=${Math.ceil(seconds)}; ${this.#attributes}`);
  }
}
