import { existsSync, realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { NextConfig } from 'next';

const WORKSPACE_MARKERS = [
  'package-lock.json',
  'pnpm-lock.yaml',
  'pnpm-workspace.yaml',
  'yarn.lock',
  'bun.lock',
  'bun.lockb',
];
/** Glob characters in a file name. Next's two bundlers escape them differently, so each is replaced by `?`. */
const GLOB_SYNTAX = /[*?[\]{}()!\\]/g;

/** The key of `outputFileTracingIncludes` that matches every Next route. Any of them may call the gateway. */
const EVERY_ROUTE = '/*';

/** Adds these files and folders to those that Next includes in the build of the app in the current folder. */
export function withTraced(nextConfig: NextConfig, paths: string[]): NextConfig {
  const includes = nextConfig.outputFileTracingIncludes ?? {};
  const patterns = [...(includes[EVERY_ROUTE] ?? []), ...tracedPatterns(nextConfig, paths)];
  return { ...nextConfig, outputFileTracingIncludes: { ...includes, [EVERY_ROUTE]: patterns } };
}

function tracedPatterns(nextConfig: NextConfig, paths: string[]): string[] {
  const appDir = process.cwd();
  const root = resolve(nextConfig.outputFileTracingRoot ?? nextConfig.turbopack?.root ?? inferRoot(appDir));

  // Next copies a symbolic link as a link, so its target must go along.
  const existing = paths.filter((path) => existsSync(path));
  const needed = [...new Set(existing.flatMap((path) => [path, realpathSync(path)]))];
  // Turbopack fails on a glob that leaves the root.
  const outside = needed.filter((path) => !isInside(path, root));
  if (outside.length > 0 && nextConfig.output === 'standalone') {
    warn(
      `Next copies nothing from outside ${root}, so the build lacks ${outside.join(', ')}. Set outputFileTracingRoot to a folder that holds them, or put them on the server yourself.`,
    );
  }
  return needed.filter((path) => isInside(path, root)).map((path) => globFor(path, appDir));
}

export function warn(message: string): void {
  console.warn(`withPostern: ${message}`);
}

/** The root that Next takes when none is set: the outermost folder of the repository that has a lock file. */
function inferRoot(appDir: string): string {
  let root = appDir;
  for (let folder = appDir; ; folder = dirname(folder)) {
    const holds = (name: string) => existsSync(join(folder, name));
    if (WORKSPACE_MARKERS.some(holds)) root = folder;
    if (holds('.git') || folder === dirname(folder)) return root;
  }
}

function isInside(path: string, folder: string): boolean {
  const relativePath = relative(folder, path);
  return !isAbsolute(relativePath) && relativePath.split(sep)[0] !== '..';
}

function globFor(path: string, appDir: string): string {
  const segments = relative(appDir, path).split(sep).filter(Boolean);
  const literal = segments.map((segment) => segment.replace(GLOB_SYNTAX, '?'));
  return (statSync(path).isDirectory() ? [...literal, '**', '*'] : literal).join('/');
}
