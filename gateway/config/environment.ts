import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Env } from '../public/load.ts';
import { ConfigError } from './diagnostics.ts';
import { readText } from './read.ts';

export type { Env };

/** The secrets that `postern init` and `postern serve` can make. */
export const GENERATED_SECRETS = ['GATEWAY_SIGNING_KEY', 'GATEWAY_ADMIN_TOKEN'];

export const MIN_KEY_BYTES = 32;
const MAX_FILE_SIZE = 1024 * 1024;
const MAX_REFERENCE_DEPTH = 32;

export function configPath(env: Env): string {
  return resolve(/* turbopackIgnore: true */ env.GATEWAY_CONFIG || 'config/routes.yaml');
}

/** The first key signs; all of them verify. */
export function signingKeys(env: Env): string[] {
  const keys = (env.GATEWAY_SIGNING_KEY ?? '')
    .split(',')
    .map((key) => key.trim())
    .filter(Boolean);
  const short = keys.findIndex((key) => Buffer.byteLength(key) < MIN_KEY_BYTES);
  if (short >= 0) {
    const which = keys.length > 1 ? `Key ${short + 1} of GATEWAY_SIGNING_KEY` : 'GATEWAY_SIGNING_KEY';
    throw new Error(`${which} is shorter than ${MIN_KEY_BYTES} bytes. Run \`postern keygen\` to make one.`);
  }
  return keys;
}

/** The real environment, over the `.env` files in Next's order. */
export function readEnvironment(dir: string, real: Env, mode = real.NODE_ENV): Env {
  let env: Env = Object.fromEntries(Object.entries(real).filter(([, value]) => value !== undefined));
  const hasMode = mode === 'production' || mode === 'development';
  const names = hasMode
    ? [`.env.${mode}.local`, '.env.local', `.env.${mode}`, '.env']
    : ['.env.local', '.env'];
  for (const name of names) {
    env = { ...parseEnvFile(join(/* turbopackIgnore: true */ dir, name), env), ...env };
  }
  return env;
}

/** `env`, with the secrets that it lacks taken from the file that `GATEWAY_SECRETS_FILE` names. */
export function withSavedSecrets(env: Env): Env {
  if (!env.GATEWAY_SECRETS_FILE) return env;
  const kept = parseEnvFile(env.GATEWAY_SECRETS_FILE);
  return { ...env, ...Object.fromEntries(GENERATED_SECRETS.map((name) => [name, env[name] || kept[name]])) };
}

/** The variables of one file, or none if it is absent. `$NAME` looks in `outer` first, then in the file. */
export function parseEnvFile(file: string, outer: Env = {}): Record<string, string> {
  // A Python virtual environment is often a folder named .env.
  if (statSync(file, { throwIfNoEntry: false })?.isDirectory() !== false) return {};
  const written = readAssignments(readText(file, MAX_FILE_SIZE));
  const expanded = new Map<string, string>();
  let room = 4 * MAX_FILE_SIZE;

  const expand = (name: string, depth: number): string => {
    const known = expanded.get(name);
    const entry = written.get(name);
    if (known !== undefined || !entry) return known ?? '';
    // A variable that leads back to itself reads as empty.
    expanded.set(name, '');
    const value = entry.value.replace(
      /\\\$|\$\{(\w+)(?::-([^}$]*(?:\$\w[^}$]*|\$\{\w+\}[^}$]*)*))?\}|\$(\w+)/g,
      (_, braced?: string, fallback?: string, bare?: string) => {
        const lookUp = (other: string) =>
          Object.hasOwn(outer, other) ? outer[other] : expand(other, depth + 1);
        const other = braced ?? bare;
        if (!other) return '$';
        const found =
          depth < MAX_REFERENCE_DEPTH
            ? lookUp(other) ||
              (fallback ?? '').replace(/\$\{?(\w+)\}?/g, (_, inner: string) => lookUp(inner) ?? '')
            : undefined;
        room -= found?.length ?? 0;
        if (found !== undefined && room >= 0) return found;
        const message = `${name} refers to other variables too deeply or too often`;
        throw new ConfigError([{ file, line: entry.line, column: 1, message }]);
      },
    );
    expanded.set(name, value);
    return value;
  };
  return Object.fromEntries([...written.keys()].map((name) => [name, expand(name, 0)]));
}

const ASSIGNMENT = /[^\S\n]*(?:export[^\S\n]+)?([\w.-]+)(?:[^\S\n]*=|:[^\S\n])[^\S\n]*/y;
const QUOTED = /(["'`])((?:\\\1|(?!\1)[\s\S])*)\1(?=[^\S\n]*(?:#|\n|$))/y;

/** Lines that assign nothing are skipped, as Next skips them. dotenv takes quadratic time over blank lines. */
function readAssignments(text: string): Map<string, { value: string; line: number }> {
  const entries = new Map<string, { value: string; line: number }>();
  const lineEnd = (from: number) => (text.includes('\n', from) ? text.indexOf('\n', from) : text.length);
  for (let start = 0, line = 1; start < text.length; line++) {
    let end = lineEnd(start);
    ASSIGNMENT.lastIndex = start;
    const name = ASSIGNMENT.exec(text)?.[1];
    if (name) {
      QUOTED.lastIndex = ASSIGNMENT.lastIndex;
      const [, quote, inner = ''] = QUOTED.exec(text) ?? [];
      const plain = text.slice(ASSIGNMENT.lastIndex, end).split('#', 1)[0]?.trim() ?? '';
      const value = quote ? inner : plain.replace(/^(["'`])(.*)\1$/, '$2');
      const escapes = text[ASSIGNMENT.lastIndex] === '"';
      entries.set(name, {
        value: escapes ? value.replaceAll('\\n', '\n').replaceAll('\\r', '\r') : value,
        line,
      });
      if (quote) end = lineEnd(QUOTED.lastIndex);
      line += inner.split('\n').length - 1;
    }
    start = end + 1;
  }
  return entries;
}
