import { resolve } from 'node:path';
import type { Env } from '../config/environment.ts';
import { FilesRead } from '../config/files-read.ts';
import { type LoadedConfig, loadConfig } from './load.ts';

/** Loads one routes file repeatedly, and detects whether its files have changed since the last load. */
export class RoutesReader {
  readonly #file: string;
  readonly #secretsOptional: boolean;
  #filesRead = new FilesRead();

  constructor(file: string, { secretsOptional = false } = {}) {
    this.#file = resolve(/* turbopackIgnore: true */ file);
    this.#secretsOptional = secretsOptional;
  }

  load(env: Env): LoadedConfig {
    this.#filesRead = new FilesRead();
    return loadConfig(this.#file, { env, secretsOptional: this.#secretsOptional }, this.#filesRead);
  }

  /** Empty unless a file has been saved, added or removed since the last load, whether or not that succeeded. */
  changes(): Promise<string> {
    return this.#filesRead.changes();
  }
}
