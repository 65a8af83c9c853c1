import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parse, stringify } from 'yaml';
import { ConfigError } from '../../../gateway/config/diagnostics.ts';
import { loadConfig } from '../../../gateway/routes-file/load.ts';
import { dir, failure, load } from './support.ts';

const CLEAN = `version: 1
upstreams:
  api:
    url: http://127.0.0.1:1/v2
    transparent: true
    retries: 2
    budget: [5/1m]
auth:
  users:
    apiKey: { keys: { acme: "\${GATEWAY_SIGNING_KEY}" } }
routes:
  a:
    path: /a/[id]
    description: Café
    methods: [POST]
    auth: users
    timeout: 10s
    query:
      n: { type: integer, default: 1, maximum: 9 }
    body: { maxSize: 5mb, schema: { type: object } }
    compose:
      one: { upstream: api, path: "/\${params.id}", cache: { ttl: 1m, tags: [a] } }
    shape: |
      { "a":
        steps.one }
  b:
    path: /b
    signed: false
    rateLimit: [{ limit: 1/1s }]
    image: { allow: [example.com], widths: [320] }
`;

const utf16 = (text) => Buffer.from(text, 'utf16le');

it.each([
  ['a byte-order mark', `\uFEFF${CLEAN}`],
  ['UTF-16 LE', utf16(`\uFEFF${CLEAN}`)],
  ['UTF-16 BE', utf16(`\uFEFF${CLEAN}`).swap16()],
  ['UTF-16 with no mark', utf16(CLEAN)],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['document marks', `---\n${CLEAN}---\n`],
  ['a YAML 1.1 directive', `%YAML 1.1\n---\n${CLEAN.replace('true', 'yes')}`],
  ['JSON', JSON.stringify(parse(CLEAN), null, '\t')],
  ['merge keys', `x-a: &a { timeout: 10s, path: /z }\n${CLEAN.replace('timeout: 10s', '<<: [*a]')}`],
  ['an unset variable in an unused anchor', `x-a: \${UNSET}\n${CLEAN}`],
  ['lower-case methods', CLEAN.replace('POST', 'post')],
  ['yes and no', CLEAN.replace('true', 'Yes').replace('false', 'no')],
  ['quoted numbers', CLEAN.replace(/: (\d)\b(?![\w/])/g, ': "$1"')],
  ['spaced units', CLEAN.replace('10s', '10 s').replace('5mb', '5 MB').replace('5/1m', '5 / min')],
  ['trailing slashes', CLEAN.replace('/v2', '/v2/').replace('/b\n', '/b/\n')],
  ['single values', CLEAN.replace(/: \[(.*?)\]/g, ': $1')],
  ['empty sections', `${CLEAN}    query:\n    cache:\ndefaults:\nlimits:\ncors:\ntrustedProxies:\n`],
])('reads a file with %s', (_, content) => {
  expect(content).not.toBe(CLEAN);
  expect(load(content).config).toEqual(load(CLEAN).config);
});

describe('refuses', () => {
  const laughs = Array.from({ length: 30 }, (_, n) => `x-${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]`);
  it.each([
    ['a legacy code page', Buffer.from(CLEAN, 'latin1'), ':14:21: this is not valid UTF-8'],
    ['UTF-32', Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]), 'UTF-32'],
    ['binary data', 'version: 1\n\0\0\0', ':2:1: the file holds a control character'],
    ['an oversized file', `#${' '.repeat(5 * 1024 * 1024)}`, 'larger than 5mb'],
    ['an alias explosion', `x-0: &a0 a\n${laughs.join('\n')}`, 'aliases expand'],
    ['deep nesting', `a: ${'['.repeat(100_000)}`, 'nested more than 100 deep'],
    ['a mass of tiny values', `a: [${'1,'.repeat(600_000)}]`, 'too many values'],
  ])('%s', (_, content, message) => expect(failure(content).message).toContain(message));

  it('a file past GATEWAY_CONFIG_MAX_SIZE, which may be raised', () => {
    expect(failure(CLEAN, { GATEWAY_CONFIG_MAX_SIZE: '100b' }).message).toContain('larger than 100b');
    const padded = `${CLEAN}#${' '.repeat(5 * 1024 * 1024)}`;
    expect(load(padded, { GATEWAY_CONFIG_MAX_SIZE: '6mb' }).config.routes.a.name).toBe('a');
  });

  it('a missing file and a folder', () => {
    expect(() => loadConfig(join(dir, 'gone.yaml'), { env: {} })).toThrow('does not exist');
    expect(() => loadConfig(dir, { env: {} })).toThrow('a folder');
  });
});

describe('any file either loads whole or says what is wrong', { timeout: 120_000 }, () => {
  function expectLoadOrReport(text) {
    let config;
    try {
      ({ config } = load(text));
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      expect(error.diagnostics.length).toBeGreaterThan(0);
      for (const { line, column } of error.diagnostics) expect(Math.min(line, column)).toBeGreaterThan(0);
      return;
    }
    const written = parse(text.replace(/\n---\s*$/, ''), { logLevel: 'silent' }).routes ?? {};
    expect(Object.keys(config.routes)).toEqual(Object.keys(written));
    for (const [name, route] of Object.entries(config.routes)) {
      expect(Boolean(route.auth)).toBe('auth' in written[name]);
    }
  }

  it('with its text damaged', () => {
    const piece = fc.constantFrom(...'{}[]:,"\'#&*!|>-\t\n $'.split(''), '${', '<<: ', '? ', '');
    const edit = fc.tuple(fc.nat(CLEAN.length), fc.nat(12), piece);
    fc.assert(
      fc.property(fc.array(edit, { minLength: 1, maxLength: 3 }), (edits) => {
        expectLoadOrReport(
          edits.reduce((text, [at, cut, add]) => text.slice(0, at) + add + text.slice(at + cut), CLEAN),
        );
      }),
    );
  });

  it('with any value replaced or removed', () => {
    const pathsIn = (value) =>
      typeof value === 'object'
        ? Object.keys(value).flatMap((key) => [[key], ...pathsIn(value[key]).map((rest) => [key, ...rest])])
        : [];
    const odd = fc.constantFrom(
      undefined,
      null,
      [],
      {},
      [[]],
      [null],
      { toString: 1 },
      { format: { toString: 1 } },
      '${',
      '${X}',
    );
    fc.assert(
      fc.property(
        fc.constantFrom(...pathsIn(parse(CLEAN))),
        fc.oneof(odd, fc.jsonValue({ maxDepth: 2 })),
        (path, value) => {
          const data = parse(CLEAN);
          path.slice(0, -1).reduce((holder, key) => holder[key], data)[path.at(-1)] = value;
          expectLoadOrReport(stringify(data));
        },
      ),
    );
  });
});
