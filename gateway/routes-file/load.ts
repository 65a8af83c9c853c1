import { resolve } from 'node:path';
import { toData } from '../config/data.ts';
import { ConfigError } from '../config/diagnostics.ts';
import { type Env, signingKeys } from '../config/environment.ts';
import { type Plan, planOf } from '../config/marks.ts';
import { readText } from '../config/read.ts';
import { Report, type Site } from '../config/report.ts';
import { validate } from '../config/validate.ts';
import { parseSize } from '../config/values.ts';
import { Variables } from '../config/variables.ts';
import { Source } from '../config/yaml/source.ts';
import type { Config } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import type { LoadOptions, LoadedConfig as PublicLoadedConfig } from '../public/load.ts';
import { schemaFilesOf } from '../validation/schema-bundle.ts';
import { resolveConfig, routesFile } from './file.ts';

/** With all the keys that the gateway's own code knows. */
export interface LoadedConfig extends Omit<PublicLoadedConfig, 'config'> {
  config: Config;
}

let plan: Plan | undefined;

/** Reads a routes file. Throws a ConfigError that holds everything wrong with it. */
export function loadConfig(file: string, { env, secretsOptional = false }: LoadOptions): LoadedConfig {
  return load(openReport(file, env, secretsOptional), env, secretsOptional);
}

/** The same, with the warnings of `inspect` as well, which take too long to look for at every load. */
export function loadAndInspect(
  file: string,
  env: Env,
  inspect: (config: Config, root: Site) => void,
): LoadedConfig {
  const report = openReport(file, env, false);
  const loaded = load(report, env, false);
  inspect(loaded.config, report.root);
  return { ...loaded, warnings: report.diagnostics('warnings') };
}

/** The routes file, and the files and folders that it names. With an `error`, those that were found before it. */
export function neededPaths(file: string, env: Env): { paths: string[]; error: unknown } {
  let report: Report | undefined;
  let error: unknown;
  try {
    report = openReport(file, env, true);
    load(report, env, true);
  } catch (thrown) {
    error = thrown;
  }
  const paths = report ? [report.file, ...report.namedPaths, ...schemaFilesOf(report).names] : [];
  return { paths, error };
}

function openReport(file: string, env: Env, secretsOptional: boolean): Report {
  const path = resolve(/* turbopackIgnore: true */ file);
  const source = new Source(readText(path, maxSize(path, env), 'GATEWAY_CONFIG_MAX_SIZE raises the limit.'));
  return new Report(path, source, new Variables(env, secretsOptional));
}

function load(report: Report, env: Env, secretsOptional: boolean): LoadedConfig {
  const { root, source, variables } = report;

  plan ??= planOf(routesFile);
  const entry = source.isReadable
    ? validate(routesFile, toData(source.tree.root, root, plan), root)
    : undefined;
  const config = entry && resolveConfig(entry, root);
  if (entry && !secretsOptional) checkSigningKey(entry.routes, root, env);
  if (!report.failed) {
    const isWhole = Object.keys(config?.routes ?? {}).length === root.at('routes').writtenKeys.length;
    variables.tellUnset(config && isWhole ? 'warnings' : 'errors');
  }

  if (report.failed || !config) throw new ConfigError(report.diagnostics('errors'));
  // The copy has no undefined keys and shares no object between routes.
  return {
    config: JSON.parse(JSON.stringify(config)),
    warnings: report.diagnostics('warnings'),
    secrets: [...variables.secrets],
    files: schemaFilesOf(report).names,
  };
}

function maxSize(file: string, env: Env): number {
  try {
    return parseSize(env.GATEWAY_CONFIG_MAX_SIZE || '5mb');
  } catch (error) {
    throw new ConfigError([
      { file, line: 1, column: 1, message: `GATEWAY_CONFIG_MAX_SIZE: ${messageOf(error)}` },
    ]);
  }
}

function checkSigningKey(routes: Record<string, Record<string, unknown>>, root: Site, env: Env): void {
  const [name] = Object.entries(routes).find(([, route]) => route.signed) ?? [];
  if (name === undefined) return;
  const site = root.at('routes', name, 'signed');
  if (site.attempt(() => signingKeys(env))?.length === 0) {
    const message =
      'a signed route needs GATEWAY_SIGNING_KEY, which is not set. Run `postern keygen` to make one.';
    site.error(message, 'Keep it in the environment or in .env.local.');
  }
}
