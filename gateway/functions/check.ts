import { ConfigError, type Diagnostic } from '../config/diagnostics.ts';
import type { Config } from '../core/config.ts';
import { missingFunctions } from './code.ts';

/**
 * Reads the functions file without running it, and throws a ConfigError for bad syntax or a missing name. With no
 * file, a host may pass the functions to `createGateway`, so each name gets only a warning.
 */
export async function checkFunctions(config: Config): Promise<Diagnostic[]> {
  const file = config.functions?.file;
  if (file === undefined) return missingFunctions(config, []);
  const { exportedNames } = await import('./loading/bundle.ts');
  const exported = await exportedNames(file);
  const faults = exported ? missingFunctions(config, exported) : [];
  if (faults.length > 0) throw new ConfigError(faults);
  return [];
}
