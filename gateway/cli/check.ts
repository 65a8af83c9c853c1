import { parseArgs } from 'node:util';
import { readDescriptions } from '../codegen/description.ts';
import { undescribedCalls } from '../codegen/reach.ts';
import { ConfigError, formatDiagnostic } from '../config/diagnostics.ts';
import { configPath, type Env } from '../config/environment.ts';
import { SchemaFiles } from '../config/schema-files.ts';
import { Secrets } from '../core/secrets.ts';
import type { LoadedConfig } from '../public/load.ts';
import { loadConfig } from '../routes-file/load.ts';
import { maskConfig } from '../routes-file/mask.ts';

const count = (amount: number, noun: string) => `${amount} ${noun}${amount === 1 ? '' : 's'}`;

/** `postern check [FILE] [--json]`. Errors and warnings go to standard error, so that `--json` can be piped. */
export async function check(args: string[], env: Env): Promise<number> {
  const { values, positionals } = parseArgs({
    args,
    options: { json: { type: 'boolean' } },
    allowPositionals: true,
  });
  if (positionals.length > 1) {
    process.stderr.write('postern check takes one file.\n');
    return 2;
  }
  let loaded: LoadedConfig;
  try {
    loaded = loadConfig(positionals[0] ?? configPath(env), { env });
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    process.stderr.write(`${error.message}\n\nFound ${count(error.diagnostics.length, 'error')}.\n`);
    return 1;
  }
  const { config, warnings, secrets } = loaded;
  for (const warning of warnings) {
    process.stderr.write(`${formatDiagnostic({ ...warning, message: `warning: ${warning.message}` })}\n\n`);
  }
  const undescribed = undescribedCalls(config, readDescriptions(config, new SchemaFiles()));
  const hidden = new Secrets(secrets);
  for (const warning of undescribed) process.stderr.write(`warning: ${hidden.mask(warning)}\n\n`);
  const totals = [
    count(Object.keys(config.routes).length, 'route'),
    count(Object.keys(config.upstreams).length, 'upstream'),
    count(warnings.length + undescribed.length, 'warning'),
  ];
  const summary = `${config.file} is valid: ${totals.join(', ')}.`;
  process.stdout.write(`${values.json ? JSON.stringify(maskConfig(config, secrets), null, 2) : summary}\n`);
  return 0;
}
