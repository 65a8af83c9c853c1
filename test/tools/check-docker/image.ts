import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { userInfo } from 'node:os';
import { basename, dirname, join, posix, relative } from 'node:path';
import dockerignore from '@balena/dockerignore';
import { DockerfileParser } from 'dockerfile-ast';

// Stands in for `docker build`: each stage is a folder, and absolute paths are moved into it.

const NOBODY = 65534;

/** Who plays the image's `node` user: this user, or `nobody` when this is root. */
export const USER = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
const OWNER = `${USER.uid ?? userInfo().uid}:${USER.gid ?? userInfo().gid}`;

/** Moves the container's own folders, wherever `text` names them, into `root`. */
export const within = (root, text) => text.replace(/(?<=^|[\s:=])\/(?=(?:app|data)\b)/g, `${root}/`);

/** Replays the Dockerfile in `source`, under `dir`. Gives the last stage. */
export function buildImage(source, dir) {
  const context = join(dir, 'context');
  const ignored = dockerignore({ ignorecase: false }).add(
    readFileSync(join(source, '.dockerignore'), 'utf8'),
  );
  cpSync(source, context, {
    recursive: true,
    filter: (path) => path === source || !ignored.ignores(relative(source, path)),
  });

  const stages = [];
  for (const step of DockerfileParser.parse(
    readFileSync(join(source, 'Dockerfile'), 'utf8'),
  ).getInstructions()) {
    const keyword = step.getKeyword();
    console.log(`  ${keyword} ${step.getArgumentsContent().replace(/\s+/g, ' ').slice(0, 90)}`);
    if (keyword === 'FROM') stages.push(newStage(step, join(dir, `stage-${stages.length}`)));
    else if (Object.hasOwn(STEPS, keyword)) STEPS[keyword](step, stages.at(-1), { context, stages });
    else throw new Error(`This replay does not know ${keyword}.`);
  }
  return stages.at(-1);
}

function newStage(step, root) {
  mkdirSync(root);
  const env = { PATH: `${dirname(process.execPath)}:/usr/local/bin:/usr/bin:/bin` };
  return { name: step.getBuildStage(), base: step.getImage(), root, workdir: '/', user: 'root', env };
}

const words = (step) => step.getArguments().map((argument) => argument.getValue());
const execForm = (step) => JSON.parse(/\[.*\]$/s.exec(step.getArgumentsContent())[0]);

const STEPS = {
  WORKDIR(step, stage) {
    stage.workdir = posix.resolve(stage.workdir, words(step)[0]);
    mkdirSync(join(stage.root, stage.workdir), { recursive: true });
  },
  ENV(step, { env }) {
    for (const property of step.getProperties()) {
      env[property.getName()] = property.getValue().replace(/\$(\w+)/g, (_, name) => env[name] ?? '');
    }
  },
  COPY(step, stage, { context, stages }) {
    const from = step.getFromFlag()?.getValue();
    const origin = from ? stages.find(({ name }) => name === from).root : context;
    const sources = words(step);
    const destination = sources.pop();
    const target = join(stage.root, posix.resolve(stage.workdir, destination));
    for (const source of sources.map((name) => join(origin, name))) {
      const intoFolder = destination.endsWith('/') && statSync(source).isFile();
      cpSync(source, intoFolder ? join(target, basename(source)) : target, {
        recursive: true,
        verbatimSymlinks: true,
      });
    }
  },
  // Docker runs these as root too. They keep this machine's npm settings and cache.
  RUN(step, stage) {
    const inherited = Object.entries(process.env).filter(([name]) =>
      /^(HOME|NODE_EXTRA_CA_CERTS|(https?|no)_proxy|npm_config_(registry|cache|userconfig))$/i.test(name),
    );
    const command = within(stage.root, step.getArgumentsContent()).replaceAll('node:node', OWNER);
    execFileSync('sh', ['-c', command], {
      cwd: join(stage.root, stage.workdir),
      env: { ...Object.fromEntries(inherited), npm_config_prefer_offline: 'true', ...environmentOf(stage) },
      stdio: 'pipe',
    });
  },
  USER(step, stage) {
    [stage.user] = words(step);
    chmodSync(dirname(stage.root), 0o755);
  },
  EXPOSE(step, stage) {
    [stage.port] = words(step);
  },
  HEALTHCHECK(step, stage) {
    stage.health = execForm(step);
  },
  CMD(step, stage) {
    stage.command = execForm(step);
  },
};

export function environmentOf({ root, env }, more = {}) {
  return Object.fromEntries(
    Object.entries({ ...env, ...more }).map(([name, value]) => [name, within(root, value)]),
  );
}
