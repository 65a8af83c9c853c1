import { existsSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { digest } from '../../core/digest.ts';
import { remembered } from '../../core/remembered.ts';

const PACKAGES = `${sep}node_modules${sep}`;
/** They stand for the packages that a package imports in turn. */
const LOCK_FILES = ['package-lock.json', 'pnpm-lock.yaml', 'yarn.lock', 'bun.lock'];

/** Node loads a package once, so its version stays the first one seen, whatever is installed later. */
const versions = new Map<string, string>();

export const isInPackage = (file: string): boolean => file.includes(PACKAGES);

/** Names the code behind a file in node_modules. */
export function packageVersion(file: string): string {
  return remembered(versions, file, () => {
    const project = file.slice(0, file.indexOf(PACKAGES));
    const start = file.lastIndexOf(PACKAGES) + PACKAGES.length;
    const [first = '', second = ''] = file.slice(start).split(sep);
    const name = first.startsWith('@') ? join(first, second) : first;
    const manifest = join(/* turbopackIgnore: true */ file.slice(0, start), name, 'package.json');
    const locks = LOCK_FILES.map((lock) => join(/* turbopackIgnore: true */ project, lock));
    const present = [file, manifest, ...locks].filter((path) => existsSync(path));
    return digest(present.map((path) => readFileSync(path, 'utf8')).join('\0'));
  });
}
