import type { Call, CredentialPlace } from '../../../core/call.ts';
import { cookieValue } from '../../../http/cookies.ts';
import type { PublicSite } from './site.ts';

/** The cookie that holds a login's id, and any others that its entry needs beside it. */
export class LoginCookie {
  readonly name: string;
  /** The names of the entry's other cookies start with this. */
  readonly prefix: string;
  readonly place: CredentialPlace;
  readonly #attributes: string;

  constructor(entry: string, isSecure: boolean) {
    this.name = `${isSecure ? '__Host-' : ''}postern-${entry}`;
    this.prefix = `${this.name}~`;
    this.place = { header: 'cookie', cookie: this.name };
    this.#attributes = `Path=/; HttpOnly; SameSite=Lax${isSecure ? '; Secure' : ''}`;
  }

  owns(cookie: string): boolean {
    return cookie === this.name || cookie.startsWith(this.prefix);
  }

  /** The login id in the caller's cookie, or an empty string. */
  idOf(call: Call): string {
    return cookieValue(call.incoming.headers, this.name) ?? '';
  }

  set(call: Call, name: string, value: string, seconds: number): void {
    call.forReply.cookies.push(`${name}=${value}; Max-Age=${Math.ceil(seconds)}; ${this.#attributes}`);
  }

  remove(call: Call, name: string): void {
    this.set(call, name, '', 0);
  }
}

const isHttps = (origin: string) => origin.startsWith('https:');

/** An entry's cookie on each origin. An https origin never reads the plain cookie, which anyone on the network can set. */
export class LoginCookies {
  readonly #site: PublicSite;
  readonly #secure: LoginCookie;
  readonly #plain: LoginCookie;
  /** Set where all origins have one scheme, so that no request's host needs parsing. */
  readonly #only: LoginCookie | undefined;

  constructor(entry: string, site: PublicSite) {
    this.#site = site;
    this.#secure = new LoginCookie(entry, true);
    this.#plain = new LoginCookie(entry, false);
    const hasOneScheme = new Set(site.origins.map(isHttps)).size === 1;
    this.#only = hasOneScheme ? this.#on(site.firstOrigin) : undefined;
  }

  of(call: Call): LoginCookie {
    return this.#only ?? this.#on(this.#site.originOf(call));
  }

  owns(cookie: string): boolean {
    if (this.#only) return this.#only.owns(cookie);
    return this.#secure.owns(cookie) || this.#plain.owns(cookie);
  }

  #on(origin: string): LoginCookie {
    return isHttps(origin) ? this.#secure : this.#plain;
  }
}
