import { randomBytes } from 'node:crypto';
import { appendFileSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { type Env, parseEnvFile } from '../config/environment.ts';

const NAMES = ['GATEWAY_SIGNING_KEY', 'GATEWAY_ADMIN_TOKEN'];

export function newSecret(): string {
  return randomBytes(32).toString('base64url');
}

/** Adds to an env file a random value for each secret that neither it nor `env` has. Returns their names. */
export function ensureSecrets(file: string, env: Env): string[] {
  const kept = parseEnvFile(file);
  const missing = NAMES.filter((name) => !env[name] && !kept[name]);
  if (missing.length === 0) return [];
  const existing = existsSync(file) ? readFileSync(file) : Buffer.alloc(0);
  if (existing.includes(0))
    throw new Error(`${file} is saved as UTF-16. Save it as UTF-8, so that keys can be added.`);
  const start = existing.length === 0 || existing.toString().endsWith('\n') ? '' : '\n';
  mkdirSync(dirname(file), { recursive: true });
  appendFileSync(file, start + missing.map((name) => `${name}=${newSecret()}\n`).join(''), { mode: 0o600 });
  return missing;
}

/** `env`, with the secrets that it lacks taken from the file that `GATEWAY_SECRETS_FILE` names. */
export function withKeptSecrets(env: Env): Env {
  if (!env.GATEWAY_SECRETS_FILE) return env;
  const kept = parseEnvFile(env.GATEWAY_SECRETS_FILE);
  return { ...env, ...Object.fromEntries(NAMES.map((name) => [name, env[name] || kept[name]])) };
}
