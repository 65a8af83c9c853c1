import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The path of an installed program. Without it, tests are skipped loudly, or fail when CI=true. */
export function findTool(names, howToGet) {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const candidates = names.flatMap((name) =>
    name.includes('/') ? [name] : folders.map((f) => join(f, name)),
  );
  const found = candidates.find((path) => existsSync(path));
  if (found) return found;
  const message = `${names[0]} is not installed. To get it: ${howToGet}`;
  if (process.env.CI === 'true') throw new Error(message);
  process.stderr.write(`\n*** SKIPPING TESTS: ${message} ***\n\n`);
  return undefined;
}
