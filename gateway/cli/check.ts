import { parseArgs } from 'node:util';
import { descriptionWarnings } from '../codegen/description-warnings.ts';
import { warnOfExpressions } from '../codegen/expression-warnings.ts';
import { ConfigError, formatDiagnostic } from '../config/diagnostics.ts';
import { configPath, type Env } from '../config/environment.ts';
import { SchemaFiles } from '../config/schema-files.ts';
import { Secrets } from '../core/secrets.ts';
import { checkFunctions } from '../functions/check.ts';
import { loadAndInspect } from '../routes-file/load.ts';
import { maskConfig } from '../routes-file/mask.ts';

const count = (amount: number, noun: string) => `${amount} ${noun}${amount === 1 ? '' : 's'}`;

/** `postern check`. Errors and warnings go to standard error, so that `--json` can be piped. */
export async function check(args: string[], env: Env): Promise<number> {
  const { values, positionals } = parseArgs({
    args,
    options: { json: { type: 'boolean' }, strict: { type: 'boolean' }, 'allow-unset': { type: 'boolean' } },
    allowPositionals: true,
  });
  if (positionals.length > 1) {
    process.stderr.write('postern check takes one file.\n');
    return 2;
  }
  const files = new SchemaFiles();
  let loaded: ReturnType<typeof loadAndInspect>;
  try {
    const file = positionals[0] ?? configPath(env);
    const options = { allowUnset: values['allow-unset'] };
    loaded = loadAndInspect(file, env, (config, root) => warnOfExpressions(config, root, files), options);
    loaded.warnings.push(...(await checkFunctions(loaded.config)));
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    process.stderr.write(`${error.message}\n\nFound ${count(error.diagnostics.length, 'error')}.\n`);
    return 1;
  }
  const { config, warnings, secrets, unset } = loaded;
  if (unset.length > 0)
    process.stderr.write(`Not set, so their values were not checked: ${unset.join(', ')}.\n\n`);
  for (const warning of warnings) {
    process.stderr.write(`${formatDiagnostic({ ...warning, message: `warning: ${warning.message}` })}\n\n`);
  }
  const ofDescriptions = [
    ...descriptionWarnings(config, files),
    ...files.takeMistakes().map(formatDiagnostic),
  ];
  const hidden = new Secrets(secrets);
  for (const warning of ofDescriptions) process.stderr.write(`warning: ${hidden.mask(warning)}\n\n`);
  const warningCount = warnings.length + ofDescriptions.length;
  if (values.json) process.stdout.write(`${JSON.stringify(maskConfig(config, secrets), null, 2)}\n`);
  if (values.strict && warningCount > 0) {
    process.stderr.write(`Found ${count(warningCount, 'warning')}, and --strict allows none.\n`);
    return 1;
  }
  const totals = [
    count(Object.keys(config.routes).length, 'route'),
    count(Object.keys(config.upstreams).length, 'upstream'),
    count(warningCount, 'warning'),
  ];
  if (!values.json) process.stdout.write(`${config.file} is valid: ${totals.join(', ')}.\n`);
  return 0;
}
