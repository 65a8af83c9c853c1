import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, posix } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ROOT } from '../support/gateway.ts';

const IMPORTED = /(?:from |import ?\(?)['"]([^'"]+)['"]/g;
/** Node's own modules, and the peers that `postern/next` and `postern/msw` exist for. */
const ALLOWED_PACKAGES = /^(node:.*|next|msw)$/;

const { exports: entries } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const entryFiles = Object.values(entries).flatMap(({ types }) => types?.replace('./dist/', '') ?? []);
const dir = mkdtempSync(join(tmpdir(), 'postern-types-'));
/** The text of each declaration file that an entry point reaches. */
const files = new Map();
const packages = new Set();

function visit(file) {
  if (files.has(file)) return;
  const text = withoutComments(readFileSync(join(dir, file), 'utf8'));
  files.set(file, text);
  for (const [, name] of text.matchAll(IMPORTED)) {
    if (name.startsWith('.')) visit(posix.join(posix.dirname(file), name.replace(/\.[jt]s$/, '.d.ts')));
    else packages.add(name);
  }
}

/** Of a comment, only a deprecation is a change to the interface. */
function withoutComments(text) {
  return text.replace(/^( *)\/\*\*.*?\*\/\n/gms, (comment, indent) =>
    comment.includes('@deprecated') ? `${indent}/** @deprecated */\n` : '',
  );
}

beforeAll(() => {
  const flags = ['-p', 'tsconfig.build.json', '--emitDeclarationOnly', '--noCheck', '--outDir', dir];
  execFileSync(join(ROOT, 'node_modules/.bin/tsc'), flags, { cwd: ROOT });
  for (const file of entryFiles) visit(file);
}, 120_000);
afterAll(() => rmSync(dir, { recursive: true }));

test("the package's types reach none of its internals, and no dependency's types", () => {
  const isPublic = (file) => /^(public|client)\//.test(file) || entryFiles.includes(file);
  expect([...files.keys()].filter((file) => !isPublic(file))).toEqual([]);
  expect([...packages].filter((name) => !ALLOWED_PACKAGES.test(name))).toEqual([]);
});

test('the report of the public types is up to date (npm run report:types rewrites it)', async () => {
  const report = [...files.keys()].sort().map((file) => `// ${file}\n${files.get(file)}`);
  await expect(report.join('\n')).toMatchFileSnapshot('public-types.txt');
});
