import { randomBytes } from 'node:crypto';
import { appendFileSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { type Env, GENERATED_SECRETS, parseEnvFile } from '../config/environment.ts';

export function newSecret(): string {
  return randomBytes(32).toString('base64url');
}

/** Adds to an env file a random value for each secret that neither it nor `env` has. Returns their names. */
export function ensureSecrets(file: string, env: Env): string[] {
  const kept = parseEnvFile(file);
  const missing = GENERATED_SECRETS.filter((name) => !env[name] && !kept[name]);
  if (missing.length === 0) return [];
  const existing = existsSync(file) ? readFileSync(file) : Buffer.alloc(0);
  if (existing.includes(0))
    throw new Error(`${file} is saved as UTF-16. Save it as UTF-8, so that keys can be added.`);
  const start = existing.length === 0 || existing.toString().endsWith('\n') ? '' : '\n';
  mkdirSync(dirname(file), { recursive: true });
  appendFileSync(file, start + missing.map((name) => `${name}=${newSecret()}\n`).join(''), { mode: 0o600 });
  return missing;
}
