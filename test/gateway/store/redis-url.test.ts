import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseRedisUrl } from '../../../gateway/store/redis/url.ts';
import { openLogged } from './support.ts';

const at = (port, host = '127.0.0.1') => ({ host, port });

describe('REDIS_URL', () => {
  it.each([
    ['redis://127.0.0.1', { topology: { kind: 'single', address: at(6379), db: 0 }, tls: undefined }],
    ['redis://[::1]:7000/3', { topology: { address: at(7000, '::1'), db: 3 } }],
    ['rediss://me:p%40ss@127.0.0.1/', { username: 'me', password: 'p@ss', tls: { ca: undefined } }],
    ['redis://:a/b@c:d?@127.0.0.1', { username: undefined, password: 'a/b@c:d?' }],
    ['redis://secret@127.0.0.1\n', { username: undefined, password: 'secret' }],
    [
      'redis+sentinel://:pw@127.0.0.1,127.0.0.1:5/main/2',
      {
        topology: { addresses: [at(26379), at(5)], master: 'main', db: 2, password: 'other' },
        password: 'pw',
      },
    ],
    ['rediss+cluster://127.0.0.1:1,127.0.0.1', { topology: { addresses: [at(1), at(6379)] }, tls: {} }],
  ])('reads %j', (url, target) => {
    expect(parseRedisUrl(url, { REDIS_SENTINEL_PASSWORD: 'other' })).toMatchObject(target);
  });

  it.each([
    ['http://:hunter2@127.0.0.1', /must start with redis:/],
    ['redis://:hunter2', /host:port/],
    ['redis://:hunter2@', /host:port/],
    ['redis://:hunter2@127.0.0.1:70000', /port from 1/],
    ['redis://:hunter2@127.0.0.1/zero', /database number/],
    ['redis://127.0.0.1?password=hunter2', /no query/],
    ['redis://:hunter2%@127.0.0.1', /percent-escape/],
    ['redis://:hunter2@127.0.0.1:1,127.0.0.1:2', /several hosts/],
    ['redis+sentinel://:hunter2@127.0.0.1', /name the master/],
    ['redis+cluster://:hunter2@127.0.0.1/1', /only database 0/],
  ])('refuses %s without quoting it', async (url, message) => {
    const error = await openLogged(url).catch((thrown) => thrown);
    expect(error.message).toMatch(message);
    expect(error.stack).not.toContain('hunter2');
  });

  it.each([
    ['rediss', `${import.meta.filename}.absent`, /cannot be read \(ENOENT\)/],
    ['rediss', import.meta.filename, /no PEM certificate/],
    ['redis', import.meta.filename, /must start with rediss/],
  ])('refuses a CA file that would do nothing (%#)', (scheme, file, message) => {
    expect(() => parseRedisUrl(`${scheme}://127.0.0.1`, { REDIS_CA_FILE: file })).toThrow(message);
  });

  it('carries any password through percent-encoding', () => {
    fc.assert(
      fc.property(fc.string({ unit: 'grapheme', minLength: 1 }), (password) => {
        expect(parseRedisUrl(`redis://u:${encodeURIComponent(password)}@127.0.0.1`, {}).password).toBe(
          password,
        );
      }),
    );
  });

  it('gives a target or an error of its own for any text', () => {
    const scheme = fc.constantFrom('', 'redis://', 'rediss+sentinel://', 'redis+cluster://');
    const rest = fc.string({ unit: fc.constantFrom(...':@/,[]%.a1 ') });
    fc.assert(
      fc.property(scheme, rest, (start, end) => {
        let outcome;
        try {
          outcome = parseRedisUrl(start + end, {}).topology.kind;
        } catch (error) {
          outcome = error.message;
        }
        expect(outcome).toMatch(/^(single$|sentinel$|cluster$|REDIS_URL )/);
      }),
    );
  });
});
