import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { parseArgs } from 'node:util';
import { generateOpenApi } from '../codegen/openapi.ts';
import { generateTypes } from '../codegen/types.ts';
import { formatDiagnostic } from '../config/diagnostics.ts';
import { configPath, type Env } from '../config/environment.ts';
import { SchemaFiles } from '../config/schema-files.ts';
import { watchChanges, watchConfig } from '../config/watch.ts';
import type { Config } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import { MASK } from '../core/secrets.ts';
import { RoutesReader } from '../routes-file/reader.ts';
import { UsageError } from './usage.ts';

export const types = (args: string[], env: Env) => runGenerator(args, env, generateTypes);

export const openapi = (args: string[], env: Env) =>
  runGenerator(args, env, (config, files) => `${JSON.stringify(generateOpenApi(config, files), null, 2)}\n`);

/** Runs a command that prints, writes or checks a file generated from the routes. No secret need be set. */
async function runGenerator(
  args: string[],
  env: Env,
  generate: (config: Config, files: SchemaFiles, folder: string) => string,
): Promise<number> {
  const flag = { type: 'boolean' } as const;
  const { values } = parseArgs({
    args,
    options: { config: { type: 'string' }, out: { type: 'string' }, check: flag, watch: flag },
  });
  const { out, check, watch } = values;
  if (check && !out) throw new UsageError('--check needs --out FILE, the file to compare with.');
  if (watch && (!out || check)) throw new UsageError('--watch needs --out FILE, and cannot go with --check.');
  const routes = new RoutesReader(values.config ?? configPath(env), { secretsOptional: true });

  const render = (onRead: (file: string) => void = () => {}) => {
    const { config, secrets, files } = routes.load(env);
    const read = new SchemaFiles();
    try {
      const text = generate(config, read, dirname(out ?? config.file));
      for (const mistake of read.takeMistakes())
        process.stderr.write(`warning: ${formatDiagnostic(mistake)}\n\n`);
      // A schema may hold a secret that callers must send, and these files go to the front end.
      return secrets.reduce((rest, secret) => hidden(rest, secret), text);
    } finally {
      const descriptions = Object.values(config.upstreams).flatMap(({ openapi }) => openapi ?? []);
      for (const each of [...files, ...descriptions, ...read.names]) onRead(each);
    }
  };
  if (!out) {
    process.stdout.write(render());
    return 0;
  }
  if (watch) return keepWriting(routes, out, render);

  const text = render();
  if (await holds(out, text)) return 0;
  if (check)
    process.stderr.write(`${out} does not match the routes file. Run the command again without --check.\n`);
  else await write(out, text);
  return check ? 1 : 0;
}

/** Until the process is stopped. A broken save is reported, and leaves the last output in place. */
function keepWriting(
  routes: RoutesReader,
  out: string,
  render: (onRead: (file: string) => void) => string,
): Promise<never> {
  const watched = new Set<string>();
  const watch = (each: string) => {
    if (!watched.has(each)) watchConfig(each, () => void refresh());
    watched.add(each);
  };
  const refresh = async () => {
    try {
      const text = render(watch);
      if (!(await holds(out, text))) await write(out, text);
      console.log(`${out} is up to date.`);
    } catch (error) {
      console.error(messageOf(error));
    }
  };
  watchChanges(
    () => routes.changes(),
    () => void refresh(),
  );
  void refresh();
  // The watchers alone do not keep a process alive.
  return new Promise(() => setInterval(() => {}, 2 ** 30));
}

async function holds(out: string, text: string): Promise<boolean> {
  // Git on Windows may have changed the line ends.
  return (await readFile(out, 'utf8').catch(() => undefined))?.replaceAll('\r\n', '\n') === text;
}

async function write(out: string, text: string): Promise<void> {
  await mkdir(dirname(out), { recursive: true });
  await writeFile(out, text);
}

function hidden(text: string, secret: string): string {
  return secret.length < 8 ? text : text.replaceAll(JSON.stringify(secret).slice(1, -1), MASK);
}
