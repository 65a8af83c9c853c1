import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll } from 'vitest';
import { ConfigError } from '../../../gateway/config/diagnostics.ts';
import { loadConfig } from '../../../gateway/routes-file/load.ts';

export const KEY = 'k'.repeat(32);
export const dir = mkdtempSync(join(tmpdir(), 'postern-config-'));
afterAll(() => rmSync(dir, { recursive: true, force: true }));

export function write(name, content) {
  const file = join(dir, name);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, content);
  return file;
}

export function load(content, env = {}, options = {}) {
  return loadConfig(write('routes.yaml', content), { env: { GATEWAY_SIGNING_KEY: KEY, ...env }, ...options });
}

/** The ConfigError that a file gives. */
export function failure(content, env, options) {
  try {
    load(content, env, options);
  } catch (error) {
    if (error instanceof ConfigError) return error;
    throw error;
  }
  throw new Error('The file loaded.');
}

export const PROXY = 'proxy: { upstream: api }';

/** A file with the upstream `api`, the auth entry `users`, and the route `r` from line 6 on. */
export function withRoute(...lines) {
  return `version: 1
upstreams: { api: { url: "http://127.0.0.1:1" } }
auth: { users: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}" } } }
routes:
  r:
${lines.join('\n').replace(/^/gm, '    ')}
`;
}

export const route = (...lines) => load(withRoute(...lines)).config.routes.r;
