import { messageOf } from '../core/errors.ts';
import { cookiePairs, cookiesWithout } from '../http/cookies.ts';
import type { VisitorDetails } from '../public/hosts.ts';
import { decoded } from '../server/next/decoded.ts';

/** A cookie as Next's `cookies()` holds it, with its value decoded. */
interface Cookie {
  name: string;
  value: string;
  expires?: Date | number | undefined;
  maxAge?: number | undefined;
  domain?: string | undefined;
  path?: string | undefined;
  secure?: boolean;
  httpOnly?: boolean;
  partitioned?: boolean;
  sameSite?: 'strict' | 'lax' | 'none' | undefined;
}

interface CookieStore {
  getAll(): Cookie[];
  set(cookie: Cookie): unknown;
}

/** The message of the error that Next throws when a page sets a cookie. The error's class is not exported. */
const READ_ONLY = /^Cookies can only be modified/;
const SAME_SITE = ['strict', 'lax', 'none'] as const;

/** Returns a function that describes the visitor of Next's current request, with their latest cookies. */
export async function watchVisitor(): Promise<() => VisitorDetails> {
  // These modules are imported lazily, since only the App Router has them. Plain Node needs the `.js`.
  const [{ cookies, headers }, { connection }] = await Promise.all([
    import('next/headers.js'),
    import('next/server.js'),
  ]);
  // The gateway reads the clock, which Next's Cache Components allow only after `connection()` has resolved.
  await connection();
  const sent = Object.fromEntries(await headers());
  const store: CookieStore = await cookies();
  return () => ({
    headers: { ...sent, cookie: currentCookies(sent.cookie, store.getAll()) },
    setCookie: (line) => forwardCookie(line, store),
  });
}

/** The `Cookie` header that the browser will send next. Cookies that the app has not changed keep their bytes. */
function currentCookies(sent: string | undefined, stored: Cookie[]): string | undefined {
  const headers = { cookie: sent };
  const receivedPairs = new Set(cookiePairs(headers).map(([name, value]) => `${name}=${decoded(value)}`));
  const changed = stored.filter(
    (cookie) => isRemoved(cookie) || !receivedPairs.has(`${cookie.name}=${cookie.value}`),
  );
  const changedNames = new Set(changed.map(({ name }) => name));
  const kept = cookiesWithout(headers, (name) => changedNames.has(name));
  const added = changed
    .filter((cookie) => !isRemoved(cookie))
    .map(({ name, value }) => `${name}=${encodeURIComponent(value)}`);
  return [kept ?? [], added].flat().join('; ') || undefined;
}

/**
 * Whether the app has deleted a cookie. After a server action, Next shows a deleted cookie only as an empty
 * value.
 */
function isRemoved({ value, maxAge, expires }: Cookie): boolean {
  if (value === '') return true;
  if (maxAge !== undefined) return maxAge <= 0;
  return expires !== undefined && Number(expires) <= Date.now();
}

/**
 * Passes a `Set-Cookie` line on to the browser. While a page renders Next forbids that, and the line is
 * dropped.
 */
function forwardCookie(line: string, store: CookieStore): void {
  const cookie = parseSetCookie(line);
  try {
    if (cookie) store.set(cookie);
  } catch (error) {
    if (!READ_ONLY.test(messageOf(error))) throw error;
  }
}

function parseSetCookie(line: string): Cookie | undefined {
  const [[name, value] = ['', ''], ...rest] = line.split(';').map(splitAtEquals);
  if (!name) return undefined;
  const attributes = new Map(rest.map(([key, text]) => [key.toLowerCase(), text]));
  const writtenAge = attributes.get('max-age') ?? '';
  const maxAge = /^-?\d+$/.test(writtenAge) ? Number(writtenAge) : undefined;
  // Next loses `Max-Age=0` when it merges a route handler's cookies, so a deleted cookie also gets a past date.
  const isDeletion = maxAge !== undefined && maxAge <= 0;
  const expiresAt = isDeletion ? 0 : Date.parse(attributes.get('expires') ?? '');
  return {
    name,
    value: decoded(value),
    maxAge,
    expires: Number.isNaN(expiresAt) ? undefined : new Date(expiresAt),
    domain: attributes.get('domain'),
    path: attributes.get('path'),
    secure: attributes.has('secure'),
    httpOnly: attributes.has('httponly'),
    partitioned: attributes.has('partitioned'),
    sameSite: SAME_SITE.find((mode) => mode === attributes.get('samesite')?.toLowerCase()),
  };
}

function splitAtEquals(text: string): [string, string] {
  const [key = '', ...value] = text.split('=');
  return [key.trim(), value.join('=').trim()];
}
