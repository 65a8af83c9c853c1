import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isForeignOrigin, listsOrigin, websocketOriginGuard } from '../../../gateway/guards/cors/origin.ts';
import { hostToForward, publicHost, publicScheme, schemeToForward } from '../../../gateway/http/site.ts';
import { callWith, corsWith } from '../../support/guards.ts';

const cors = corsWith(['https://friend.test', 'https://*.shop.test', 'http://*.dev.test:3000', '*', 'null']);
const behindProxy = { host: 'inner:3000', 'x-forwarded-host': 'app.test, edge', origin: 'https://app.test' };

test.each([
  [{}],
  [{ origin: 'http://app.test' }],
  [{ origin: 'https://app.test' }],
  [{ origin: 'https://app.test', host: 'APP.test:443' }],
  [{ origin: 'http://[::1]:3000', host: '[::1]:3000' }],
  [{ referer: 'https://app.test/page?x=1' }],
  [{ origin: 'null', 'sec-fetch-site': 'same-origin' }],
  [{ origin: 'https://app.test', host: 'inner:3000', 'sec-fetch-site': 'same-origin' }],
  [{ 'sec-fetch-site': 'none' }],
  [{ origin: 'https://friend.test', 'sec-fetch-site': 'cross-site' }],
  [behindProxy, { proxied: true }],
])('not foreign: %j %j', (headers, options = {}) => {
  expect(isForeignOrigin(callWith(headers, options), cors)).toBe(false);
});

test.each([
  [{ origin: 'https://other.test' }],
  [{ origin: 'https://app.test:8443' }],
  [{ origin: 'https://app.test.other.test' }],
  [{ origin: 'https://app.test@other.test' }],
  [{ origin: 'ftp://app.test' }],
  [{ origin: '' }],
  [{ origin: 'null', referer: 'https://app.test/' }],
  [{ origin: 'https://undefined', host: undefined }],
  [{ referer: 'https://other.test/https://app.test' }],
  [{ referer: 'not a url' }],
  [{ 'sec-fetch-site': 'cross-site' }],
  [{ origin: 'https://sub.app.test', 'sec-fetch-site': 'same-site' }],
  [{ origin: 'http://app.test', 'sec-fetch-site': 'cross-site' }],
  [{ origin: 'https://other.test', 'sec-fetch-site': 'none' }],
  [{ origin: 'http://app.test' }, { encrypted: true }],
  [{ origin: 'http://app.test', 'x-forwarded-proto': 'https' }, { proxied: true }],
  [behindProxy, { proxied: false }],
])('foreign: %j %j', (headers, options = {}) => {
  expect(isForeignOrigin(callWith(headers, options), cors)).toBe(true);
});

test.each([
  ['https://a.shop.test', true],
  ['https://a.b.shop.test', true],
  ['http://a.dev.test:3000', true],
  ['https://shop.test', false],
  ['https://.shop.test', false],
  ['https://myshop.test', false],
  ['http://a.shop.test', false],
  ['https://a.shop.test:8443', false],
  ['https://other.test/.shop.test', false],
  ['https://other.test, https://a.shop.test', false],
  ['https://*.shop.test', false],
  ['*', false],
])('%s is listed: %s', (origin, expected) => {
  expect(listsOrigin(cors, origin)).toBe(expected);
});

test('whatever passes as ours or listed is so to a URL parser too', () => {
  const pieces = fc.constantFrom('a', '.', '/', '@', ':', '\\', '#', '?', ' ', '.shop.test', 'app.test');
  fc.assert(
    fc.property(fc.array(pieces, { maxLength: 4 }), (parts) => {
      const origin = `https://${parts.join('')}`;
      if (isForeignOrigin(callWith({ origin }), cors)) return;
      expect(new URL(origin).host).toMatch(/^app\.test$|\.shop\.test$/);
    }),
    { numRuns: 3000 },
  );
});

test('the WebSocket guard refuses foreign handshakes and nothing else', () => {
  const guard = websocketOriginGuard(corsWith(['*']));
  const foreign = { origin: 'https://other.test' };
  expect(() => guard(callWith(foreign, { websocket: true }))).toThrow('another origin');
  expect(guard(callWith(foreign))).toBeUndefined();
  expect(guard(callWith({ origin: 'https://app.test' }, { websocket: true }))).toBeUndefined();
});

test('behind several proxies, the site is the first that they name, and upstreams get the whole list', () => {
  const call = callWith({ ...behindProxy, 'x-forwarded-proto': 'https, http' }, { proxied: true });
  expect([publicScheme(call), publicHost(call)]).toEqual(['https', 'app.test']);
  expect([schemeToForward(call), hostToForward(call)]).toEqual(['https, http', 'app.test, edge']);
});
