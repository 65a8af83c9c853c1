import { configPath, readEnvironment, signingKeys, withSavedSecrets } from '../config/environment.ts';
import type { Config } from '../core/config.ts';
import { RoutesReader } from '../routes-file/reader.ts';
import { runningGateway } from '../server/shared.ts';

let loaded: { file: string; reader: RoutesReader; config: Config } | undefined;

/**
 * Returns the running gateway's routes and signing keys. If none is running, as in a build, reads them from
 * files.
 */
export async function currentSettings() {
  return (await runningGateway())?.current ?? readSettings();
}

async function readSettings() {
  const env = withSavedSecrets(readEnvironment(process.cwd(), process.env));
  const file = configPath(env);
  if (loaded?.file !== file || (await loaded.reader.changes())) {
    const reader = new RoutesReader(file, { secretsOptional: true });
    loaded = { file, reader, config: reader.load(env).config };
  }
  return { config: loaded.config, signingKeys: signingKeys(env) };
}
