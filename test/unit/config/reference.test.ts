import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { editorSchema } from '../../../gateway/routes-file/file.ts';
import { loadConfig } from '../../../gateway/routes-file/load.ts';
import { ROOT } from '../../support/gateway.ts';
import { dir, write } from './support.ts';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const filesIn = (folder, pattern) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => pattern.test(name))
    .map((name) => join(folder, name));

const schema = editorSchema();
const reference = read('docs/routes.md');
const fitsEditorSchema = new Ajv({ strict: false }).compile(schema);

function keysOf(node) {
  if (typeof node !== 'object' || node === null) return [];
  return [...Object.entries(node.properties ?? {}), ...Object.values(node).flatMap(keysOf)];
}

function expectValid(file, text) {
  const { warnings } = loadConfig(file, { env: {}, secretsOptional: true });
  // The variables are the reader's to set. Any other warning would fail `postern check --strict`.
  expect(warnings.filter(({ message }) => !message.endsWith('is not set'))).toEqual([]);
  fitsEditorSchema(parse(text, { merge: true }));
  expect(fitsEditorSchema.errors).toBeNull();
}

describe('routes.schema.json', () => {
  it('is current (run `npm run schema`)', () => {
    expect(JSON.parse(read('config/routes.schema.json'))).toEqual(schema);
  });

  it('describes every key', () => {
    expect(keysOf(schema).length).toBeGreaterThan(100);
    expect(keysOf(schema).filter(([, value]) => !value.description)).toEqual([]);
  });

  it.each([{ rotes: {} }, { defaults: { timeout: 5 } }, { routes: { a: { local: true } } }])(
    'flags %j',
    (data) => {
      expect(fitsEditorSchema({ version: 1, ...data })).toBe(false);
    },
  );
});

describe('docs/routes.md', () => {
  const code = new Set(
    reference
      .replace(/```[\s\S]*?```/g, '')
      .match(/`[^`]+`/g)
      .flatMap((span) => span.match(/\w+/g)),
  );

  it('names every key', () => {
    expect(
      keysOf(schema)
        .map(([key]) => key)
        .filter((key) => !code.has(key)),
    ).toEqual([]);
  });

  it('gives the default of every limit', () => {
    for (const [key, limit] of Object.entries(schema.properties.limits.properties)) {
      expect(reference).toContain(`| \`${key}\` | \`${limit.default}\` |`);
    }
  });

  it('gives every error code with its status', () => {
    const catalogue = [...read('gateway/core/errors.ts').matchAll(/^ {2}(\w+): \[(\d{3}),/gm)];
    expect(catalogue.length).toBeGreaterThan(15);
    for (const [, name, status] of catalogue)
      expect(reference).toMatch(new RegExp(`\\| ${status} \\|[^|]*\`${name}\``));
  });
});

const samples = [...filesIn('.', /^README\.md$/), ...filesIn('docs', /\.md$/)].flatMap((page) =>
  [...read(page).matchAll(/^( *)```ya?ml\n([\s\S]*?)^\1```/gm)]
    .map(([, indent, text], index) => [page, index + 1, text.replace(new RegExp(`^${indent}`, 'gm'), '')])
    .filter(([, , text]) => {
      const keys = [...text.matchAll(/^([\w-]+):/gm)]
        .map(([, key]) => key)
        .filter((key) => key !== 'version');
      return keys.some((key) => key in schema.properties);
    }),
);

it.each(samples)('%s: sample %i loads', (_page, _number, sample) => {
  // A sample with routes looks like a whole file, so it must work as one.
  const text = /^(version|routes):/m.test(sample) ? sample : `version: 1\n${sample}`;
  mkdirSync(join(dir, 'public'), { recursive: true });
  expectValid(write('config/routes.yaml', text), text);
});

it.each([
  ...filesIn('config', /\.yaml$/),
  ...filesIn('config/examples', /\.yaml$/),
  'demo/shop/config/routes.yaml',
])('%s loads', (file) => {
  expectValid(join(ROOT, file), read(file));
});
