import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { parseArgs } from 'node:util';
import type { Env } from '../config/environment.ts';
import { configPath } from '../config/environment.ts';
import type { Config } from '../core/config.ts';
import { MASK } from '../core/secrets.ts';
import { loadConfig } from '../routes-file/load.ts';
import { UsageError } from './usage.ts';

/** Runs a command that prints, writes or checks a file generated from the routes. No secret need be set. */
export async function runGenerator(
  args: string[],
  env: Env,
  generate: (config: Config) => string,
): Promise<number> {
  const { values } = parseArgs({
    args,
    options: { config: { type: 'string' }, out: { type: 'string' }, check: { type: 'boolean' } },
  });
  const { out, check } = values;
  if (check && !out) throw new UsageError('--check needs --out FILE, the file to compare with.');
  const { config, secrets } = loadConfig(values.config ?? configPath(env), { env, secretsOptional: true });
  // A schema may hold a secret that callers must send, and these files go to the front end.
  const text = secrets.reduce((rest, secret) => hidden(rest, secret), generate(config));

  if (!out) {
    process.stdout.write(text);
    return 0;
  }
  const existing = await readFile(out, 'utf8').catch(() => undefined);
  // Git on Windows may have changed the line ends.
  if (existing?.replaceAll('\r\n', '\n') === text) return 0;
  if (check) {
    process.stderr.write(`${out} does not match the routes file. Run the command again without --check.\n`);
    return 1;
  }
  await mkdir(dirname(out), { recursive: true });
  await writeFile(out, text);
  return 0;
}

function hidden(text: string, secret: string): string {
  return secret.length < 8 ? text : text.replaceAll(JSON.stringify(secret).slice(1, -1), MASK);
}
