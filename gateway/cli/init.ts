import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { generateTypes } from '../codegen/types.ts';
import { configPath, type Env } from '../config/environment.ts';
import { isWithin } from '../http/url-parts.ts';
import { loadConfig } from '../routes-file/load.ts';
import {
  APP_CATCH_ALL,
  INSTRUMENTATION,
  PAGES_CATCH_ALL,
  SAMPLE_PICTURE,
  SAMPLE_PICTURE_NAME,
  starterRoutes,
} from './init-files.ts';
import { linesToAdd, NEXT_CONFIG, wrapNextConfig } from './init-next-config.ts';
import { ensureSecrets } from './secrets.ts';
import { isSeenByTypeScript } from './tsconfig.ts';

const SECRETS_FILE = '.env.local';
/** In the order in which Next looks for them. */
const NEXT_CONFIG_FILES = ['next.config.js', 'next.config.mjs', 'next.config.ts', 'next.config.mts'];
const VITE_TSCONFIG = 'tsconfig.app.json';

const say = (line: string) => process.stdout.write(`${line}\n`);
const textOf = (file: string) => (existsSync(file) ? readFileSync(file, 'utf8') : '');

function create(file: string, content: string): boolean {
  const isNew = !existsSync(file);
  if (isNew) {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, content, { flag: 'wx' });
  }
  say(`${isNew ? 'wrote' : 'kept '} ${relative('.', file)}`);
  return isNew;
}

function createSecrets(env: Env): void {
  const added = ensureSecrets(resolve(SECRETS_FILE), env);
  if (added.length === 0) return;
  say(`added ${added.join(' and ')} to ${SECRETS_FILE}`);
  if (!existsSync('.gitignore')) create('.gitignore', `node_modules/\n.next/\n.env\n${SECRETS_FILE}\n`);
  else if (!/^\/?(\.env\*|\.env\.\*|\.env\*?\.local|\*\.local)\s*$/m.test(textOf('.gitignore'))) {
    say(`Add ${SECRETS_FILE} to .gitignore: it holds secrets.`);
  }
}

/** The App Router's folders for one path. A route group, such as `(shop)`, adds nothing to the path. */
function appFoldersAt(folder: string, segments: string[]): string[] {
  const [next, ...rest] = segments;
  const below = readdirSync(folder, { withFileTypes: true })
    .filter((entry) => !entry.isFile())
    .flatMap(({ name }) => {
      if (/^\(.+\)$/.test(name)) return appFoldersAt(join(folder, name), segments);
      return name === next ? appFoldersAt(join(folder, name), rest) : [];
    });
  return next === undefined ? [folder, ...below] : below;
}

/** Mounts the gateway if this is a Next app, and says whether it is one. */
function createCatchAll(basePath: string, extension: string): boolean {
  if (!/"next"\s*:/.test(textOf('package.json'))) return false;
  const pages = ['pages', 'src/pages'].find(existsSync);
  const app = ['app', 'src/app'].find(existsSync);
  const segments = basePath.split('/').filter(Boolean);
  const inPages = pages ? [join(pages, basePath)].filter(existsSync) : [];
  const folders = [...inPages, ...(app ? appFoldersAt(app, segments) : [])];
  const taken = folders
    .flatMap((folder) => readdirSync(folder).map((name) => ({ folder, name })))
    .find(({ name }) => /^\[\[?\.\.\./.test(name));

  if (taken) {
    say(`kept  ${join(taken.folder, taken.name)}`);
    if (!taken.name.includes('posternPath'))
      say('Next allows one catch-all there: call the gateway from yours.');
  } else if (basePath.match(/^\/api(\/|$)/) && (pages || !app)) {
    create(join(pages ?? 'pages', basePath, `[...posternPath].${extension}`), PAGES_CATCH_ALL);
  } else if (app) {
    create(join(app, basePath, '[...posternPath]', `route.${extension}`), APP_CATCH_ALL);
  } else {
    say('The Pages Router only serves API routes under /api: use `postern serve --next` for this basePath.');
  }
  return true;
}

function createInstrumentation(extension: string): void {
  const folder = !existsSync('app') && !existsSync('pages') && existsSync('src') ? 'src' : '.';
  const existing = readdirSync(folder).find((name) => /^instrumentation\.[jt]sx?$/.test(name));
  const file = join(folder, existing ?? `instrumentation.${extension}`);
  if (!create(file, INSTRUMENTATION) && !textOf(file).includes('postern/next'))
    say(`Add this to ${file}, for full speed and a limit for each visitor:\n\n${INSTRUMENTATION}`);
}

function addWithPostern(): void {
  const file = NEXT_CONFIG_FILES.find((name) => existsSync(name));
  if (!file) {
    create('next.config.mjs', NEXT_CONFIG);
    return;
  }
  const source = textOf(file);
  if (source.includes('postern/next/config')) return;
  const wrapped = wrapNextConfig(source);
  if (wrapped) {
    writeFileSync(file, wrapped);
    say(`added withPostern to ${file}`);
  } else {
    say(
      `Add this to ${file}, so that standalone and serverless builds hold the routes file:\n\n${linesToAdd(source)}`,
    );
  }
}

/** Next's `basePath`, where its config spells it out. */
function nextBasePath(): string {
  const configs = readdirSync('.').filter((name) => name.startsWith('next.config.'));
  const code = configs
    .map(textOf)
    .join('\n')
    .replace(/^\s*\/\/.*/gm, '');
  return /\bbasePath['"]?\s*:\s*['"`](\/[\w/-]+)['"`]/.exec(code)?.[1] ?? '';
}

/** Sets up the current folder. Of the files that exist, it adds only to the secrets and to Next's config. */
export async function init(args: string[], env: Env): Promise<number> {
  parseArgs({ args });
  const file = configPath(env);
  const root = relative(dirname(file), '.').replaceAll('\\', '/') || '.';
  const appBase = nextBasePath();
  const isStarter = create(file, starterRoutes(root, appBase));
  if (isStarter) create(join('public', SAMPLE_PICTURE_NAME), SAMPLE_PICTURE);
  createSecrets(env);

  const { config } = loadConfig(file, { env, secretsOptional: true });
  const typed = existsSync('tsconfig.json');
  if (typed) {
    const types = relative('.', join(dirname(file), 'routes.d.ts')).replaceAll('\\', '/');
    create(types, generateTypes(config));
    if (!isSeenByTypeScript(types))
      say(
        `Add "${types}" to "include" in ${existsSync(VITE_TSCONFIG) ? VITE_TSCONFIG : 'tsconfig.json'}: TypeScript does not see it, so every reply is unknown.`,
      );
  }
  const extension = typed ? 'ts' : 'js';
  const inApp = isWithin(config.basePath, appBase) ? config.basePath.slice(appBase.length) : config.basePath;
  const isNextApp = createCatchAll(inApp, extension);
  if (isNextApp) {
    createInstrumentation(extension);
    addWithPostern();
  }

  say(`\nStart it:     ${isNextApp ? 'npx next dev' : 'npx postern serve'}`);
  if (isStarter) say(`Sign a URL:   npx postern sign image file=${SAMPLE_PICTURE_NAME} width=640`);
  return 0;
}
