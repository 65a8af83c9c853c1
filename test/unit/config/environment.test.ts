import { execFileSync } from 'node:child_process';
import { dirname, join, resolve } from 'node:path';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import {
  configPath,
  parseEnvFile,
  readEnvironment,
  signingKeys,
} from '../../../gateway/config/environment.ts';
import { dir, KEY, write } from './support.ts';

const SAMPLE = String.raw`# A comment
T_PLAIN=café au lait # trailing
export T_EXPORTED = 1
T_DOUBLE="a # b\nc"
T_SINGLE='a\nb "c"'
T_LINES="one
T_NOT=two"
T_EMPTY=
T_EQUALS=a=b==
T_COLON: value
T_OPEN="never closed
not an assignment
T_REFERS=$T_EXPORTED-${'${T_LATER}-${T_UNSET:-else}'}-$T_UNSET-$T_REAL
T_LATER=z
T_PRICE=\$5
T_TWICE=1
T_TWICE=2
T_REAL=file
T_BLANK=file
T_BOTH=shared
`;

it('reads the files as Next does', () => {
  const folder = dirname(write('next/.env', SAMPLE));
  write('next/.env.local', 'T_BOTH=local');
  const real = { T_REAL: 'real', T_BLANK: '' };
  const script =
    'console.log(JSON.stringify(require("@next/env").loadEnvConfig(process.argv[1]).combinedEnv))';
  const next = JSON.parse(
    execFileSync(process.execPath, ['-e', script, folder], { env: real, encoding: 'utf8' }),
  );
  const env = readEnvironment(folder, real);
  expect(env).toEqual(Object.fromEntries(Object.entries(next).filter(([name]) => name.startsWith('T_'))));
  expect(env).toMatchObject({ T_REFERS: '1-z-else--real', T_BLANK: '', T_BOTH: 'local', T_PRICE: '$5' });
  expect(process.env.T_PLAIN).toBeUndefined();
});

it.each([
  ['a byte-order mark', '\uFEFFA=é\nB="x\ny"'],
  ['CRLF', 'A=é\r\nB="x\r\ny"\r\n'],
  ['UTF-16', Buffer.from('\uFEFFA=é\r\nB="x\r\ny"', 'utf16le')],
])('reads a file with %s', (_, content) => {
  expect(parseEnvFile(write('.env', content))).toEqual({ A: 'é', B: 'x\ny' });
});

it('names a legacy code page without showing the line', () => {
  const read = () => parseEnvFile(write('.env', Buffer.from('A=1\nB=sécret', 'latin1')));
  expect(read).toThrow(/\.env:2:4: .*legacy code page[^\n]*\n {2}Save the file as UTF-8\.$/);
});

it('skips absent files and folders', () => {
  write('python/.env/bin', '');
  expect(readEnvironment(join(dir, 'python'), { A: '1' })).toEqual({ A: '1' });
});

it('bounds expansion', () => {
  expect(parseEnvFile(write('.env', 'A=a$B\nB=b$A\nC=$constructor'))).toEqual({ A: 'ab', B: 'b', C: '' });
  const doubling = Array.from({ length: 40 }, (_, n) => `V${n + 1}=$V${n}$V${n}`);
  expect(() => parseEnvFile(write('.env', `V0=x\n${doubling.join('\n')}`))).toThrow(
    'too deeply or too often',
  );
});

it('reads any text to text values', () => {
  const text = fc.string({ unit: fc.constantFrom(...'AB="\'`\\$#{} \n', ':-', 'A=', '${'), maxLength: 40 });
  fc.assert(
    fc.property(text, (content) => {
      const env = parseEnvFile(write('.env', `FIRST=1\n${content}`));
      expect(env.FIRST).toBe('1');
      for (const value of Object.values(env)) expect(value).toBeTypeOf('string');
    }),
  );
});

it('finds the routes file and the signing keys', () => {
  expect(configPath({ GATEWAY_CONFIG: '' })).toBe(resolve('config/routes.yaml'));
  expect(configPath({ GATEWAY_CONFIG: 'a.yaml' })).toBe(resolve('a.yaml'));
  expect(signingKeys({})).toEqual([]);
  expect(signingKeys({ GATEWAY_SIGNING_KEY: `${KEY}, ${KEY}2,` })).toEqual([KEY, `${KEY}2`]);
  expect(() => signingKeys({ GATEWAY_SIGNING_KEY: `${KEY},short` })).toThrow(/^Key 2 .*postern keygen/);
});
