import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../support/gateway.ts';
import { read, runNode } from './builds.ts';

function assertNoneLost(before, now) {
  assert.ok(before.length > 0);
  assert.deepEqual(
    before.filter((name) => !now.includes(name)),
    [],
  );
}

function allSource(root) {
  const files = readdirSync(join(root, 'gateway'), { recursive: true }).filter((file) =>
    file.endsWith('.ts'),
  );
  return files.map((file) => read(root, join('gateway', file))).join('');
}

/** The dotted path of every key that a JSON Schema allows. */
function keysIn(schema, path = '') {
  if (typeof schema !== 'object' || schema === null) return [];
  const { properties = {}, ...rest } = schema;
  return [
    ...Object.entries(properties).flatMap(([name, inner]) => [
      `${path}.${name}`,
      ...keysIn(inner, `${path}.${name}`),
    ]),
    ...Object.values(rest).flatMap((inner) => keysIn(inner, path)),
  ];
}

const LISTS = {
  entryPoints: (root) => Object.entries(JSON.parse(read(root, 'package.json')).exports).map(JSON.stringify),
  variablesAndMetrics: (root) => allSource(root).match(/\b(GATEWAY|REDIS)_[A-Z_]+|\bpostern_[a-z_]+/g),
  commandsAndFlags: (root) => read(root, 'gateway/cli/commands.ts').match(/--[a-z]+|^ {4}[a-z]+: \{/gm),
  errorCodes: (root) => read(root, 'gateway/core/errors.ts').match(/\w+: \[\d{3}/g),
  routesFileKeys: (root) => keysIn(JSON.parse(read(root, 'config/routes.schema.json'))),
};

export function checkNames({ root }) {
  for (const list of Object.values(LISTS)) assertNoneLost(list(root), list(ROOT));
}

async function membersOf(root) {
  const printed = await runNode([join(import.meta.dirname, 'list-members.mjs'), root]);
  return printed.trim().split('\n');
}

let currentMembers;

export async function checkMembers({ root }) {
  currentMembers ??= membersOf(ROOT);
  assertNoneLost(...(await Promise.all([membersOf(root), currentMembers])));
}
