import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { Matcher } from '../routing/matcher.ts';
import { catchAllName, parsePattern, type Segment } from '../routing/pattern.ts';

const SOURCE = /\.[jt]sx?$/;

/**
 * Gives a test for the paths under `basePath` that a Next app serves from its own files. Next would prefer
 * those to the gateway's catch-all, so the gateway leaves them to it here too.
 */
export function appRoutes(dir: string, basePath: string, dev: boolean): (path: string) => boolean {
  const base = basePath.split('/').filter(Boolean);
  const patterns = (dev ? routesInSources(dir) : routesInBuild(dir)).flatMap((route) => parsed(route));
  const own = patterns.filter((segments) => {
    const isTheMount = segments.length === base.length + 1 && catchAllName(segments) !== undefined;
    const isBelow = base.every((text, index) => {
      const segment = segments[index];
      return segment?.kind === 'static' && segment.text === text;
    });
    return isBelow && !isTheMount;
  });
  const files = new Set(base.length === 0 ? filesIn(join(dir, 'public')) : []);
  if (own.length === 0 && base.length > 0) return () => false;
  const matcher = new Matcher<true>();
  for (const segments of own) matcher.add(segments, [], true);
  return (path) => {
    if (path.startsWith('/_next/') || files.has(path)) return true;
    try {
      return matcher.match(path, '') !== undefined;
    } catch {
      return false;
    }
  };
}

function routesInBuild(dir: string): string[] {
  const read = (file: string): Record<string, string> => {
    const path = join(dir, '.next', file);
    return existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : {};
  };
  return [
    ...Object.keys(read('server/pages-manifest.json')),
    ...Object.values(read('app-path-routes-manifest.json')),
  ];
}

function routesInSources(dir: string): string[] {
  const sources = (folder: string) =>
    [join(dir, folder), join(dir, 'src', folder)]
      .flatMap(filesIn)
      .filter((file) => SOURCE.test(file))
      .map((file) => file.replace(SOURCE, ''));
  const pages = sources('pages').map((file) => file.replace(/\/index$/, '/'));
  const handlers = sources('app').filter((file) => /\/(?:route|page)$/.test(file));
  return [...pages, ...handlers.map((file) => file.replace(/\/\([^/]*\)/g, '').replace(/\w+$/, ''))];
}

function filesIn(folder: string): string[] {
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { recursive: true, encoding: 'utf8' }).map(
    (file) => `/${file.split(sep).join('/')}`,
  );
}

/** A file name that is no pattern of ours cannot be told apart from a gateway route, and is passed over. */
function parsed(route: string): Segment[][] {
  try {
    return [parsePattern(route)];
  } catch {
    return [];
  }
}
