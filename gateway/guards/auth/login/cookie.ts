import type { Call } from '../../../core/call.ts';
import { cookieValue } from '../../../http/cookies.ts';

/** The cookie that holds a login's id, and any others that its entry needs beside it. */
export class LoginCookie {
  readonly name: string;
  /** The names of the entry's other cookies start with this. */
  readonly prefix: string;
  readonly #attributes: string;

  constructor(entry: string, publicUrl: string) {
    const secure = publicUrl.startsWith('https:');
    this.name = `${secure ? '__Host-' : ''}postern-${entry}`;
    this.prefix = `${this.name}~`;
    this.#attributes = `Path=/; HttpOnly; SameSite=Lax${secure ? '; Secure' : ''}`;
  }

  owns(cookie: string): boolean {
    return cookie === this.name || cookie.startsWith(this.prefix);
  }

  /** Empty if the caller sent none. */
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
