import { resolve } from 'node:path';
import { toData } from '../config/data.ts';
import { ConfigError } from '../config/diagnostics.ts';
import { type Env, signingKeys } from '../config/environment.ts';
import { FilesRead } from '../config/files-read.ts';
import { type MarkTree, markTreeOf } from '../config/marks.ts';
import { readText } from '../config/read.ts';
import { type ConfigLocation, Report } from '../config/report.ts';
import { validate } from '../config/validate.ts';
import { parseSize } from '../config/values.ts';
import { type IfUnset, Variables } from '../config/variables.ts';
import { Source } from '../config/yaml/source.ts';
import type { Config } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import { isMapping } from '../core/json.ts';
import { type ExpressionLines, expressionLinesOf } from '../expression/lines.ts';
import type { LoadOptions, LoadedConfig as PublicLoadedConfig } from '../public/load.ts';
import { schemaFilesOf } from '../validation/schema-bundle.ts';
import { type FileEntry, resolveConfig, routesFile } from './file.ts';
import { Includes, RAISE_SIZE } from './include.ts';

/** The loaded file, including the keys that are not public. */
export interface LoadedConfig extends Omit<PublicLoadedConfig, 'config'> {
  config: Config;
  expressionLines: ExpressionLines;
}

let markTree: MarkTree | undefined;

/** Reads a routes file. Throws a ConfigError that holds everything wrong with it. */
export function loadConfig(file: string, options: LoadOptions, filesRead = new FilesRead()): LoadedConfig {
  const { env, secretsOptional } = options;
  return load(openReport(file, env, secretsOptional ? 'allowed' : 'error', filesRead), env, filesRead);
}

/**
 * Like `loadConfig`, but adds the warnings of `inspect`, which are too slow to look for at every load. With
 * `allowUnset`, variables that are not set get stand-ins, and are listed in `unset`.
 */
export function loadAndInspect(
  file: string,
  env: Env,
  inspect: (config: Config, root: ConfigLocation) => void,
  { allowUnset = false } = {},
): LoadedConfig & { unset: string[] } {
  const filesRead = new FilesRead();
  const report = openReport(file, env, allowUnset ? 'assumed' : 'error', filesRead);
  const loaded = load(report, env, filesRead);
  inspect(loaded.config, report.root);
  return {
    ...loaded,
    warnings: report.diagnostics('warnings'),
    unset: [...report.variables.unsetNames].sort(),
  };
}

/** The routes file, and the files and folders that it names. With an `error`, those that were found before it. */
export function neededPaths(file: string, env: Env) {
  let report: Report | undefined;
  let error: unknown;
  const filesRead = new FilesRead();
  try {
    report = openReport(file, env, 'allowed', filesRead);
    load(report, env, filesRead);
  } catch (thrown) {
    error = thrown;
  }
  const paths = report ? [report.main.file, ...report.namedPaths, ...schemaFilesOf(report).names] : [];
  return { paths, functionsFile: report?.functionsFile, error };
}

function openReport(file: string, env: Env, ifUnset: IfUnset, filesRead: FilesRead): Report {
  const path = resolve(/* turbopackIgnore: true */ file);
  filesRead.note(path);
  const source = new Source(readText(path, maxSize(path, env), RAISE_SIZE));
  markTree ??= markTreeOf(routesFile);
  return new Report({ file: path, source }, markTree, new Variables(env, ifUnset));
}

/** Merges the file with those that it includes, and drops whatever does not fit the format. */
function readEntry(report: Report, env: Env, filesRead: FilesRead): FileEntry | undefined {
  const { root, main } = report;
  if (!main.source.isReadable) return undefined;
  const data = toData(main.source.tree.root, root, report.markTree);
  if (isMapping(data)) {
    const includes = new Includes(report, data, filesRead, maxSize(main.file, env));
    includes.addAll();
    if (!includes.isComplete) return undefined;
  }
  return validate(routesFile, data, root);
}

function load(report: Report, env: Env, filesRead: FilesRead): LoadedConfig {
  const { root, variables } = report;
  const entry = readEntry(report, env, filesRead);
  const config = entry && resolveConfig(entry, root);
  if (entry && variables.ifUnset !== 'allowed') checkSigningKey(entry.routes, root, env);
  if (!report.failed) {
    const isWhole = Object.keys(config?.routes ?? {}).length === root.at('routes').writtenKeys.length;
    variables.reportUnset(config && isWhole ? 'warnings' : 'errors');
  }

  if (report.failed || !config) throw new ConfigError(report.diagnostics('errors'));
  // The copy has no undefined keys and shares no object between routes.
  return {
    config: JSON.parse(JSON.stringify(config)),
    warnings: report.diagnostics('warnings'),
    secrets: [...variables.secrets],
    files: [...report.origins.slice(1).map(({ file }) => file), ...schemaFilesOf(report).names],
    expressionLines: expressionLinesOf(report),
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

function checkSigningKey(
  routes: Record<string, Record<string, unknown>>,
  root: ConfigLocation,
  env: Env,
): void {
  const [name] = Object.entries(routes).find(([, route]) => route.signed) ?? [];
  if (name === undefined) return;
  const location = root.at('routes', name, 'signed');
  if (location.attempt(() => signingKeys(env))?.length !== 0) return;
  const { variables } = root.report;
  if (variables.ifUnset === 'assumed') {
    variables.unsetNames.add('GATEWAY_SIGNING_KEY');
    return;
  }
  const message =
    'a signed route needs GATEWAY_SIGNING_KEY, which is not set. Run `postern keygen` to make one.';
  location.error(message, 'Keep it in the environment or in .env.local.');
}
