import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../support/gateway.ts';
import { KEYS, load, read } from './builds.ts';

/** What a build makes of a routes file. It runs in this process, as a command for each would take minutes. */
async function outputsOf(root, file, env) {
  const { loadConfig } = await load(root, 'dist/index.js');
  const { generateTypes } = await load(root, 'dist/codegen/types.js');
  const { generateOpenApi } = await load(root, 'dist/codegen/openapi.js');
  const { config } = loadConfig(file, { env });
  return { config, types: generateTypes(config), openApi: JSON.stringify(generateOpenApi(config), null, 2) };
}

/** A value for each variable that the file cannot do without. */
function variablesFor(text) {
  const names = [...text.matchAll(/\$\{([A-Z_]+)\}/g)].map(([, name]) => name);
  const sampleFor = (name) =>
    /(URL|ISSUER)$/.test(name) ? 'https://a.example' : `${name}-${'x'.repeat(32)}`;
  return { ...Object.fromEntries(names.map((name) => [name, sampleFor(name)])), ...KEYS };
}

const ADDED_TO_OIDC = ['clockTolerance', 'isClientAuthWritten', 'revoke', 'rateLimit'];

/**
 * An image route has gained the parameter `focus` and the format `json`. Logins have gained settings, which are in
 * no cache key, so the order of an entry's keys does not count either.
 */
function withoutAdditions(key, value) {
  if (key === 'focus' || key === 'perUser' || key === 'publicUrls') return undefined;
  if (value?.kind === 'oidc') {
    const released = Object.keys(value).filter((name) => !ADDED_TO_OIDC.includes(name));
    return Object.fromEntries(released.sort().map((name) => [name, value[name]]));
  }
  return key === 'enum' ? value.filter((each) => each !== 'json') : value;
}

/** The order of keys counts, since a resolved route is part of its cache keys. Only limits may be added. */
function assertSameSettings(before, now, name) {
  const limits = Object.fromEntries(Object.keys(before.limits).map((key) => [key, now.limits[key]]));
  const [was, is] = [before, { ...now, limits }].map((config) => JSON.stringify(config, withoutAdditions, 1));
  assert.equal(is, was, name);
}

/** Lines may be added, as for a new parameter. */
function assertNoLineLost(before, now, name) {
  const linesOf = (text) => text.split('\n').map((line) => line.replace(/[,;]$/, ''));
  // The routes have moved from `Routes` into `Api`. The programs show that they still reach the client.
  const kept = new Set(linesOf(now.replaceAll('ApiRoutes[', 'Routes[')));
  const mayChange = /format\?|interface (Routes|Operations) \{/;
  // A reply that had no type may now have an inferred one.
  const wasUntyped = /response: unknown$|"application\/json": \{\}$/;
  const lost = linesOf(before).filter(
    (line) => !kept.has(line) && !mayChange.test(line) && !wasUntyped.test(line),
  );
  assert.deepEqual(lost, [], `${name} lost:\n${lost.join('\n')}`);
}

export async function checkRoutesFiles({ root }) {
  const examples = readdirSync(join(root, 'config/examples')).map((name) => `config/examples/${name}`);
  for (const name of ['config/routes.yaml', 'test/fixtures/typed/routes.yaml', ...examples]) {
    const env = variablesFor(read(root, name));
    const before = await outputsOf(root, join(root, name), env);
    const now = await outputsOf(ROOT, join(root, name), env);
    assertSameSettings(before.config, now.config, name);
    assertNoLineLost(before.types, now.types, `The types of ${name}`);
    assertNoLineLost(before.openApi, now.openApi, `The OpenAPI document of ${name}`);
  }
}
