import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join, sep } from 'node:path';

/** What a Next app's files say about the requests that it handles. */
export interface NextLayout {
  /** Next's own `basePath`, which `routes` and `files` leave out. */
  basePath: string;
  routes: string[];
  /** The contents of `public/`. */
  files: string[];
  /** The patterns of the paths where the app's middleware may run. These include `basePath`. */
  middleware: RegExp[];
  /** With `i18n`, the default locale, which Next puts into a path before it matches. */
  locale: string | undefined;
  /** How much of a body Next keeps for a request that passes middleware. */
  bodyLimit: number;
}

type Matchers = { matchers?: { regexp: string }[] };

/** The fields that the gateway reads from each of Next's manifests. */
interface Manifests {
  'routes-manifest.json': { basePath: string; i18n: { defaultLocale: string } };
  'server/pages-manifest.json': Record<string, string>;
  'app-path-routes-manifest.json': Record<string, string>;
  'server/middleware-manifest.json': { middleware: Record<string, Matchers> };
  'server/functions-config-manifest.json': { functions: Record<string, Matchers> };
  'required-server-files.json': { config: { experimental?: Record<string, unknown> } };
}

const SOURCE = /\.[jt]sx?$/;
const DEFAULT_BODY_LIMIT = 10 * 2 ** 20;
const EVERY_PATH = { regexp: '' };

/** Reads the layout of the Next app in `dir`. Undefined if the app has no build. */
export function readLayout(dir: string, dev: boolean): NextLayout | undefined {
  const output = findOutput(dir, dev ? 'routes-manifest.json' : 'BUILD_ID');
  if (!output && !dev) return undefined;
  const read = <File extends keyof Manifests>(file: File): Partial<Manifests[File]> => {
    const path = join(/* turbopackIgnore: true */ output ?? dir, file);
    try {
      return output && existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : {};
    } catch (error) {
      // In development, Next may be in the middle of writing the file.
      if (dev) return {};
      throw error;
    }
  };
  const { basePath = '', i18n } = read('routes-manifest.json');
  const common = {
    basePath,
    locale: i18n?.defaultLocale,
    files: filesIn(join(/* turbopackIgnore: true */ dir, 'public')),
  };
  if (dev) return { ...common, ...fromSources(dir), bodyLimit: DEFAULT_BODY_LIMIT };

  const middleware =
    read('server/middleware-manifest.json').middleware?.['/'] ??
    read('server/functions-config-manifest.json').functions?.['/_middleware'];
  const matchers = middleware ? (middleware.matchers ?? [EVERY_PATH]) : [];
  const settings = read('required-server-files.json').config?.experimental;
  return {
    ...common,
    routes: [
      ...Object.keys(read('server/pages-manifest.json')),
      ...Object.values(read('app-path-routes-manifest.json')).flatMap((route) => route ?? []),
    ],
    middleware: matchers.map(({ regexp }) => new RegExp(regexp)),
    bodyLimit:
      Number(settings?.proxyClientMaxBodySize ?? settings?.middlewareClientMaxBodySize) || DEFAULT_BODY_LIMIT,
  };
}

/** Finds Next's `distDir`, which has no public API: the nearby folder that has the newest `marker` file. */
function findOutput(dir: string, marker: string): string | undefined {
  const children = (folder: string) => {
    try {
      return readdirSync(folder, { withFileTypes: true })
        .filter((entry) => !entry.isFile() && entry.name !== 'node_modules' && entry.name !== '.git')
        .map(({ name }) => join(/* turbopackIgnore: true */ folder, name));
    } catch {
      return [];
    }
  };
  const hasOwnApp = (folder: string) =>
    ['app', 'pages', 'src'].some((name) => existsSync(join(/* turbopackIgnore: true */ folder, name)));
  const near = children(dir);
  return [...near, ...near.filter((folder) => !hasOwnApp(folder)).flatMap(children)]
    .map((folder) => ({ folder, file: join(/* turbopackIgnore: true */ folder, marker) }))
    .filter(({ file }) => existsSync(file))
    .sort((a, b) => statSync(b.file).mtimeMs - statSync(a.file).mtimeMs)[0]?.folder;
}

/**
 * Reads routes from the source files, for development. Only Next knows the middleware's matcher, so it
 * matches every path here.
 */
function fromSources(dir: string): Pick<NextLayout, 'routes' | 'middleware'> {
  const roots = [dir, join(/* turbopackIgnore: true */ dir, 'src')].filter((root) => existsSync(root));
  const sources = (folder: string) =>
    roots
      .flatMap((root) => filesIn(join(/* turbopackIgnore: true */ root, folder)))
      .filter((file) => SOURCE.test(file))
      .map((file) => file.replace(SOURCE, ''));
  const pages = sources('pages').map((file) => file.replace(/\/index$/, '/'));
  const handlers = sources('app').filter((file) => /\/(?:route|page)$/.test(file));
  const names = roots.flatMap((root) => readdirSync(root));
  return {
    routes: [...pages, ...handlers.map((file) => file.replace(/\/\([^/]*\)/g, '').replace(/\w+$/, ''))],
    middleware: names.some((name) => /^(proxy|middleware)\.(\w+\.)?\w+$/.test(name)) ? [/^/] : [],
  };
}

function filesIn(folder: string): string[] {
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { recursive: true, encoding: 'utf8' }).map(
    (file) => `/${file.split(sep).join('/')}`,
  );
}
