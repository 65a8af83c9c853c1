import { createRequire, isBuiltin, SourceMap } from 'node:module';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compileFunction } from 'node:vm';
import { ConfigError } from '../../config/diagnostics.ts';
import { Deadline } from '../../core/deadline.ts';
import { messageOf } from '../../core/errors.ts';
import type { Code } from '../code.ts';
import * as ownExports from '../index.ts';
import { type Bundle, bundle, FUNCTIONS_MODULE, fileNamed, HOST } from './bundle.ts';

/** How long a file's top-level `await`s may take, in milliseconds. */
export const LOAD_TIMEOUT = 30_000;

/** What a bundle's code is given. */
interface Host {
  /** The packages that it imports, by the id that `bundle` gave them. */
  packages: Map<string, object>;
  metaOf(file: string): Pick<ImportMeta, 'url' | 'filename' | 'dirname'>;
  deliver(exports: Code['exports']): void;
}

/**
 * Runs a functions file, unless its code is that of `previous`. It runs as a plain function and not as a module,
 * since Node never frees a module, and each reload would keep the last one's state.
 */
export async function loadCode(
  file: string,
  onRead: (file: string) => void,
  previous: Code | undefined,
): Promise<Code> {
  const packages: Host['packages'] = new Map();
  const importPackage = async (id: string) => {
    const exports = id === FUNCTIONS_MODULE ? ownExports : await importPackageOf(file, id);
    packages.set(id, exports);
    return Object.keys(exports);
  };
  const bundled = await bundle(file, { onRead, importPackage });
  return bundled.version === previous?.version ? previous : run(file, bundled, packages);
}

/**
 * Imports a package with Node's own `import()`, even where a host has bundled the gateway too. A bundler is told to leave a call alone by a
 * comment on its argument, and tsc moves that comment away from any argument that is not a literal.
 */
async function importPackageOf(file: string, id: string): Promise<object> {
  const { importNatively } = await import(
    /* webpackIgnore: true */ /* turbopackIgnore: true */ /* @vite-ignore */
    'data:text/javascript,export const importNatively = (url) => import(url)'
  );
  return importNatively(isBuiltin(id) ? id : pathToFileURL(beside(file, id)).href);
}

async function run(file: string, { code, sourceMap, version }: Bundle, packages: Host['packages']) {
  const filename = `postern-functions-${version.slice(0, 8)}`;
  const mapStack = stackMapper(file, filename, sourceMap);
  let exports: Code['exports'] = {};
  const host: Host = {
    packages,
    metaOf(name) {
      const path = beside(file, name);
      return { url: pathToFileURL(path).href, filename: path, dirname: dirname(path) };
    },
    deliver(all) {
      exports = all;
    },
  };
  const deadline = new Deadline(LOAD_TIMEOUT);
  try {
    const body = `'use strict'; return (async () => {\n${code}\n})();`;
    const start = compileFunction(body, [HOST, 'require'], { filename, lineOffset: -1 });
    await deadline.race(start(host, createRequire(file)));
  } catch (error) {
    const message = deadline.reason ? `it did not finish within ${LOAD_TIMEOUT / 1000}s` : messageOf(error);
    const place = mapStack.firstPlace(error) ?? { file, line: 1, column: 1 };
    throw new ConfigError([{ ...place, message: `the file failed to load: ${message}` }]);
  }
  return { exports, version, mapStack: mapStack.whole } satisfies Code;
}

/** Maps a bundle's lines and columns back to its source files. */
function stackMapper(entry: string, filename: string, sourceMap: string) {
  const frame = new RegExp(`${filename}:(\\d+):(\\d+)`, 'g');
  let map: SourceMap | undefined;

  const placeOf = (line: string, column: string) => {
    map ??= new SourceMap(JSON.parse(sourceMap));
    const found = map.findEntry(Number(line) - 1, Number(column) - 1);
    if (!('originalSource' in found) || !found.originalSource) return undefined;
    const file = fileNamed(decodeURIComponent(found.originalSource), entry);
    return { file, line: found.originalLine + 1, column: found.originalColumn + 1 };
  };

  return {
    whole: (stack: string) =>
      stack.replace(frame, (inBundle, line, column) => {
        const place = placeOf(line, column);
        return place ? `${place.file}:${place.line}:${place.column}` : inBundle;
      }),
    firstPlace(error: unknown) {
      const [first] = error instanceof Error ? (error.stack?.matchAll(frame) ?? []) : [];
      return first && placeOf(first[1] ?? '', first[2] ?? '');
    },
  };
}

function beside(file: string, path: string): string {
  return resolve(/* turbopackIgnore: true */ dirname(file), path);
}
