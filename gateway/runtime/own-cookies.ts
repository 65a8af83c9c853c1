import type { HeaderMap } from '../core/call.ts';
import type { EndpointSupplier } from '../core/feature-endpoint.ts';
import { cookiesWithout } from '../http/cookies.ts';
import { without } from '../http/headers.ts';

/** Returns a request's headers without the cookies that the gateway itself has set, such as a login's. */
export function withoutOwnCookies(headers: HeaderMap, suppliers: EndpointSupplier[]): HeaderMap {
  if (suppliers.length === 0 || !headers.cookie?.includes('postern-')) return headers;
  const others = without(headers, (name) => name === 'cookie');
  const cookie = cookiesWithout(headers, (name) => suppliers.some((supplier) => supplier.ownsCookie(name)));
  if (cookie) others.cookie = cookie;
  return others;
}
