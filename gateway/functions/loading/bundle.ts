import { existsSync, realpathSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { createRequire, isBuiltin } from 'node:module';
import { dirname, isAbsolute, relative, resolve } from 'node:path';
import type { BuildFailure, BuildOptions, Message, Plugin } from 'esbuild';
import { ConfigError, type Diagnostic } from '../../config/diagnostics.ts';
import { digest } from '../../core/digest.ts';
import { isInPackage, packageVersion } from './packages.ts';

/** The name by which a bundle's code reaches its `Host`. */
export const HOST = '__postern';
const META = '__posternMeta';
const PACKAGE = 'package';
/** The running gateway supplies this module, so that its `ApiError` is the class that `upstream(name)` throws. */
export const FUNCTIONS_MODULE = 'postern/functions';

/** A functions file and all of the app's own files that it imports, as the body of one async function. */
export interface Bundle {
  code: string;
  sourceMap: string;
  /** Changes with the code and with the packages that it imports, and not with the folder that it is in. */
  version: string;
}

export interface BundleOptions {
  /** Called just before each file is read, even if bundling then fails. */
  onRead(file: string): void;
  /** Loads a package's file or one of Node's modules, and gives the names that it exports. */
  importPackage(id: string): Promise<string[]>;
}

/** Throws a ConfigError that names each fault's file and line. It writes nothing, and runs none of the app's files. */
export async function bundle(file: string, { onRead, importPackage }: BundleOptions): Promise<Bundle> {
  const folder = dirname(file);
  const versions = new Set<string>();
  const entry = `import * as all from ${JSON.stringify(file)}; ${HOST}.deliver(all);`;
  const { outputFiles = [] } = await build(file, {
    stdin: { contents: entry, resolveDir: folder },
    sourcemap: 'external',
    sourcesContent: false,
    define: { 'import.meta': META, __dirname: `${META}.dirname`, __filename: `${META}.filename` },
    plugins: [SERVER_ONLY, ownFiles(folder, onRead), packagesFromHost(folder, importPackage, versions)],
  });
  const textOf = (ending: string) => outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? '';
  const code = textOf('.js');
  return { code, sourceMap: textOf('.map'), version: digest([code, ...[...versions].sort()].join('\n')) };
}

/** The names that a file exports, found without running anything. Undefined if a package may add to them. */
export async function exportedNames(file: string): Promise<string[] | undefined> {
  const { metafile, outputFiles = [] } = await build(file, {
    entryPoints: [file],
    metafile: true,
    plugins: [
      SERVER_ONLY,
      {
        name: 'packages',
        setup: (build) => onPackage(build, (id) => ({ path: id, external: true })),
      },
    ],
  });
  const reexportsPackage = outputFiles.some(({ text }) => /^(export \* from|__reExport\()/m.test(text));
  const names = Object.values(metafile?.outputs ?? {}).flatMap((output) => output.exports);
  const isCommonJs = names.length === 1 && names[0] === 'default';
  return reexportsPackage || isCommonJs ? undefined : names;
}

async function build(file: string, options: BuildOptions) {
  // esbuild finds its binary beside its own files, so a host's bundler must leave it where it is.
  const esbuild = await import(/* webpackIgnore: true */ /* turbopackIgnore: true */ 'esbuild');
  try {
    return await esbuild.build({
      absWorkingDir: dirname(file),
      outfile: 'functions.bundle.js',
      write: false,
      bundle: true,
      format: 'esm',
      platform: 'node',
      target: 'node20.19',
      // With `conditions` and `mainFields` set like this, a package resolves to the file that Node would choose.
      conditions: [],
      mainFields: ['main'],
      keepNames: true,
      logLevel: 'silent',
      ...options,
    });
  } catch (error) {
    if (isBuildFailure(error)) throw new ConfigError(error.errors.map((fault) => diagnosticOf(fault, file)));
    // esbuild's own process has died. Once stopped, it is started afresh by the next load.
    await esbuild.stop();
    throw error;
  }
}

function isBuildFailure(error: unknown): error is BuildFailure {
  return error instanceof Error && 'errors' in error && Array.isArray(error.errors);
}

/** The line's text is left out, since code may hold a secret that nothing knows to mask. */
function diagnosticOf({ text, location }: Message, entry: string): Diagnostic {
  if (!location || location.file === '<stdin>') return { file: entry, line: 1, column: 1, message: text };
  const file = fileNamed(location.file, entry);
  return { file, line: location.line, column: location.column + 1, message: text };
}

/** The absolute path of a file that esbuild names. Its names are relative to `entry`'s folder, with links resolved. */
export function fileNamed(name: string, entry: string): string {
  const folder = dirname(entry);
  return resolve(/* turbopackIgnore: true */ existsSync(folder) ? realpathSync(folder) : folder, name);
}

/** A Next app marks its server's modules with this import. Next supplies it, and the package of that name throws. */
const SERVER_ONLY: Plugin = {
  name: 'server-only',
  setup(build) {
    build.onResolve({ filter: /^server-only$/ }, ({ path }) => ({ path, namespace: 'empty' }));
    build.onLoad({ filter: /./, namespace: 'empty' }, () => ({ contents: '' }));
  },
};

/** Reports each of the app's files, and gives it an `import.meta` of its own. */
function ownFiles(folder: string, onRead: BundleOptions['onRead']): Plugin {
  return {
    name: 'own files',
    setup(build) {
      build.onLoad({ filter: /./, namespace: 'file' }, async ({ path }) => {
        onRead(path);
        if (!/\.[cm]?[jt]sx?$/.test(path)) return undefined;
        const source = await readFile(path, 'utf8');
        if (!/import\.meta|__dirname|__filename/.test(source)) return undefined;
        // The declaration goes on the first line, so that every line keeps its number.
        const meta = `const ${META} = ${HOST}.metaOf(${JSON.stringify(relative(folder, path))});`;
        return { contents: meta + source.replace(/^#!.*/, ''), loader: 'default' };
      });
    },
  };
}

/** Leaves packages to Node, which loads each once for the process, native code included. */
function packagesFromHost(
  folder: string,
  importPackage: BundleOptions['importPackage'],
  versions: Set<string>,
): Plugin {
  return {
    name: 'packages',
    setup(build) {
      onPackage(build, (id, isRequired) => {
        if (isInPackage(id)) versions.add(packageVersion(id));
        // Paths go into the code, where an absolute one would make the version depend on the folder.
        const path = isAbsolute(id) ? `./${relative(folder, id)}` : id;
        return isRequired ? { path, external: true } : { path, namespace: PACKAGE };
      });
      build.onLoad({ filter: /./, namespace: PACKAGE }, async ({ path }) => {
        const names = await importPackage(path);
        const lines = names.map((name, index) => {
          const quoted = JSON.stringify(name);
          return `const $${index} = /* @__PURE__ */ read(${quoted}); export { $${index} as ${quoted} };`;
        });
        const read = `const read = (name) => ${HOST}.packages.get(${JSON.stringify(path)})[name];`;
        return { contents: [read, ...lines].join('\n') };
      });
    },
  };
}

type PluginBuild = Parameters<Plugin['setup']>[0];
type Resolution = { path: string; external?: boolean; namespace?: string };

/** Calls `decide` for each import of one of Node's modules, of one of Postern's, or of a file in node_modules. */
function onPackage(build: PluginBuild, decide: (id: string, isRequired: boolean) => Resolution): void {
  const nestedResolve = Symbol('asked by this plugin');
  build.onResolve({ filter: /^[^./]/ }, async ({ path, kind, importer, resolveDir, pluginData }) => {
    if (pluginData === nestedResolve) return undefined;
    const isRequired = kind === 'require-call' || kind === 'require-resolve';
    if (isBuiltin(path) || path === FUNCTIONS_MODULE) return decide(path, isRequired);
    const posternPath = posternFile(path, importer);
    if (posternPath) return decide(posternPath, isRequired);
    const found = await build.resolve(path, { kind, importer, resolveDir, pluginData: nestedResolve });
    // A tsconfig path or a workspace's package leads to the app's own files. Node imports no bare JSON.
    const isForNode = isInPackage(found.path) && !found.path.endsWith('.json');
    return isForNode ? decide(found.path, isRequired) : undefined;
  });
}

/** In its own image, or where it is linked, Postern is not in node_modules, and would be bundled as the app's code. */
function posternFile(specifier: string, importer: string): string | undefined {
  if (specifier.split('/')[0] !== 'postern') return undefined;
  try {
    return createRequire(importer).resolve(specifier);
  } catch {
    // esbuild reports the missing module, with the file and line.
    return undefined;
  }
}
