import { statSync } from 'node:fs';
import { configPath, readEnvironment, signingKeys, withKeptSecrets } from '../config/environment.ts';
import type { Config } from '../core/config.ts';
import { loadConfig } from '../routes-file/load.ts';
import { runningGateway } from '../server/shared.ts';

let loaded: { version: string; config: Config } | undefined;

/** The running gateway's routes and keys. Where there is none, as in a build, they are read without starting one. */
export async function currentSettings() {
  return (await runningGateway())?.current ?? readSettings();
}

function readSettings() {
  const env = withKeptSecrets(readEnvironment(process.cwd(), process.env));
  const file = configPath(env);
  const stats = statSync(file, { throwIfNoEntry: false });
  const version = `${file} ${stats?.mtimeMs} ${stats?.size}`;
  if (loaded?.version !== version) {
    loaded = { version, config: loadConfig(file, { env, secretsOptional: true }).config };
  }
  return { config: loaded.config, signingKeys: signingKeys(env) };
}
