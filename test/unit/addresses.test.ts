import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseRanges } from '../../gateway/core/ranges.ts';
import { addressBucket, clientResolver } from '../../gateway/http/client-address.ts';
import { mayDial } from '../../gateway/upstream/address-guard.ts';
import { isAllowed } from '../../gateway/upstream/allowlist.ts';

// Pure functions only: nothing here opens a socket or looks a name up.

describe('the address guard', () => {
  const refused =
    `0.0.0.0 0.1.2.3 10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 100.64.0.1 127.0.0.1 127.255.0.1
    169.254.169.254 192.0.0.1 192.0.2.1 198.51.100.1 203.0.113.1 192.88.99.1 198.18.0.1 198.19.255.1 192.31.196.1
    192.175.48.1 192.52.193.1 224.0.0.1 240.0.0.1 255.255.255.255 168.63.129.16 :: ::1 ::7f00:1 ::ffff:7f00:1
    ::ffff:10.0.0.1 ::ffff:0:808:808 64:ff9b::7f00:1 64:ff9b::a9fe:a9fe 64:ff9b:1::1 100::1 100:0:0:1::1 2001::1
    2001:2::1 2001:10::1 2001:db8::1 3fff::1 2002:7f00:1:: 2620:4f:8000::1 5f00::1 fc00::1 fd00:ec2::254 fe80::1
    fe80::1%eth0 fec0::1 ff02::1 nonsense`.split(/\s+/);

  test.each(refused)('refuses %s', (address) => expect(mayDial(address, [])).toBe(false));

  test.each([
    '8.8.8.8',
    '172.32.0.1',
    '100.128.0.1',
    '2606:4700::1111',
    '::ffff:8.8.8.8',
    '64:ff9b::808:808',
  ])('allows %s', (address) => expect(mayDial(address, [])).toBe(true));

  test('an exception covers its own range and no more', () => {
    const exceptions = parseRanges(['10.1.0.0/16']);
    expect(['10.1.2.3', '::ffff:10.1.2.3', '10.2.0.1', '::1'].map((a) => mayDial(a, exceptions))).toEqual([
      true,
      true,
      false,
      false,
    ]);
  });

  test('an IPv4 address is judged the same inside IPv6', () => {
    fc.assert(
      fc.property(fc.ipV4(), (address) => {
        expect(mayDial(`::ffff:${address}`, [])).toBe(mayDial(address, []));
        expect(mayDial(`64:ff9b::${address}`, [])).toBe(mayDial(address, []));
      }),
    );
  });
});

test.each([
  ['example.com', 'https://example.com/x', true],
  ['example.com', 'http://EXAMPLE.com./', true],
  ['example.com', 'https://example.com:8443/', false],
  ['example.com', 'https://a.example.com/', false],
  ['example.com', 'https://example.com.evil.test/', false],
  ['*.example.com', 'https://a.b.example.com/', true],
  ['*.example.com', 'https://example.com/', false],
  ['*.example.com', 'https://notexample.com/', false],
  ['example.com:8443', 'https://example.com:8443/', true],
  ['example.com:8443', 'https://example.com/', false],
  ['[2001:db8::1]', 'https://[2001:db8::1]/', true],
  ['*', 'http://anything.test:81/', true],
])('allow %s and %s: %s', (pattern, url, allowed) => {
  expect(isAllowed(new URL(url), [pattern])).toBe(allowed);
});

describe('the client address', () => {
  const resolve = clientResolver(['10.0.0.0/8']);
  const addressOf = (peer, chain) => resolve({ peer, headers: { 'x-forwarded-for': chain } }).address;

  test.each([
    ['192.0.2.9', '198.51.100.1', '192.0.2.9'],
    ['::ffff:10.0.0.1', '198.51.100.1, 192.0.2.1, 10.0.0.2', '192.0.2.1'],
    ['10.0.0.1', '192.0.2.1:4711', '192.0.2.1'],
    ['10.0.0.1', '[2001:DB8::1]:4711', '2001:db8::1'],
    ['10.0.0.1', '192.0.2.1, junk', '10.0.0.1'],
    ['10.0.0.1', undefined, '10.0.0.1'],
    [undefined, '198.51.100.1, 192.0.2.1', '192.0.2.1'],
  ])('from %s with %s is %s', (peer, chain, address) => expect(addressOf(peer, chain)).toBe(address));

  test('a host that hides the socket is not believed unless a proxy is trusted', () => {
    expect(clientResolver([])({ peer: undefined, headers: { 'x-forwarded-for': '192.0.2.1' } }).address).toBe(
      'unknown',
    );
  });

  test('nothing that the client puts before its own address counts', () => {
    fc.assert(
      fc.property(fc.oneof(fc.string(), fc.ipV4(), fc.ipV6()), (forged) => {
        expect(addressOf('10.0.0.1', `${forged}, 192.0.2.1`)).toBe('192.0.2.1');
        expect(addressBucket(addressOf('10.0.0.1', forged))).toMatch(/^[\da-f.:]+$/);
      }),
    );
  });
});
