import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  existsSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import sharp from 'sharp';
import { parse } from 'yaml';
import { startStandIns } from '../../../demo/stand-ins.ts';
import { until } from '../../support/http.ts';
import { buildImage, within } from './image.ts';
import { createStack } from './stack.ts';

// `npm run check:docker`: what `docker compose up` would do, as far as that can be done without an engine.

const source = resolve(import.meta.dirname, '../../..');
const read = (name) => readFileSync(join(source, name), 'utf8');
const dir = realpathSync(mkdtempSync(join(tmpdir(), 'postern-docker-')));
const standIns = await startStandIns();
let stack;

const FUNCTIONS = `import { ApiError } from 'postern/functions';
import { greeting } from './greeting';
export const greet = (): string => \`\${greeting} \${typeof ApiError}\`;`;

/** Stands in for a read-only root: nobody may write below `folder`, except through the `save` that `work` is given. */
async function whileReadOnly(folder, work) {
  const allowWriting = (isAllowed) => execFileSync('chmod', ['-R', isAllowed ? 'u+w' : 'a-w', folder]);
  allowWriting(false);
  try {
    await work((name, text) => {
      allowWriting(true);
      writeFileSync(join(folder, name), text);
      allowWriting(false);
    });
  } finally {
    allowWriting(true);
  }
}

async function check(claim, verify) {
  const result = await verify();
  console.log(`ok  ${claim}`);
  return result;
}

try {
  const image = buildImage(source, dir);
  console.log(`\nBuilt with Node ${process.versions.node} in place of ${image.base}.\n`);
  const { services } = parse(read('docker-compose.yml'));
  const dotEnv = { ...standIns.env, HOST: '127.0.0.1', PORT: '8080' };
  stack = await createStack({ services, source, image, dir, dotEnv });
  const { request, exec } = stack;
  const path = (inImage) => within(image.root, inImage);

  await check('the image has Next and React at their locked versions, and no other development tool', () => {
    const locked = JSON.parse(read('package-lock.json')).packages;
    const installed = Object.keys(locked[''].devDependencies).filter((name) =>
      existsSync(path(`/app/node_modules/${name}`)),
    );
    // The tests use @opentelemetry/core directly, and the gateway's exporters need it too.
    assert.deepEqual(installed, ['@opentelemetry/core', 'next', 'react', 'react-dom']);
    for (const name of installed) {
      const { version } = JSON.parse(readFileSync(path(`/app/node_modules/${name}/package.json`), 'utf8'));
      assert.equal(version, locked[`node_modules/${name}`].version);
    }
  });

  await check('a .env cannot move the address or port inside the container', () => {
    assert.deepEqual([stack.settings.HOST, stack.settings.PORT], ['0.0.0.0', image.port]);
  });

  await check('the health command fails before the start and passes after it, not as root', async () => {
    assert.equal(await stack.isHealthy(), false);
    await stack.up();
    await until(async () => (await request('/api/health')).json.status === 'ok');
    assert.notEqual(image.user, 'root');
    assert.notEqual(statSync(path(stack.settings.GATEWAY_SECRETS_FILE)).uid, 0);
  });

  await check('Redis is bounded and evicts nothing', async () => {
    const { stdout } = await stack.redisCli('info', 'memory');
    assert.match(stdout, /^maxmemory:[1-9]/m);
    assert.match(stdout, /^maxmemory_policy:noeviction/m);
  });

  await check('the page, the console and their scripts are served', async () => {
    for (const page of ['/', '/console']) {
      const { status, text } = await request(page);
      assert.equal(status, 200);
      assert.equal((await request(/src="(\/_next\/[^"]+)"/.exec(text)[1])).status, 200);
    }
  });

  const signed = await check('`postern sign` gives a URL for a resized picture from ../public', async () => {
    const url = await exec('postern', 'sign', 'image', 'file=background.jpg', 'width=640');
    assert.equal((await sharp((await request(url)).body).metadata()).width, 640);
    return url;
  });

  const documented = /docker compose exec gateway (grep \S+ \S+)/.exec(read('docs/operating.md'))[1];
  const token = (await exec(...path(documented).split(' '))).split('=')[1];
  const dailyBudget = async () => {
    const { json } = await request('/api/_gateway/stats', { headers: { authorization: `Bearer ${token}` } });
    assert.equal(json.redis, 'up');
    return json.upstreams.forecast.budget.find(({ window }) => window === 86_400_000);
  };

  const spent = await check(
    'the documented command gives the admin token, and `postern purge` works',
    async () => {
      assert.equal((await request('/api/weather?city=Paris')).json.city, 'Paris');
      assert.match(await exec('postern', 'purge', '--all'), /every node/);
      assert.ok(!stack.output().includes(token));
      return dailyBudget();
    },
  );

  await check('an edit in the mounted config folder goes live', async () => {
    assert.equal((await request('/api/added/background.jpg?width=64')).status, 404);
    const route = '  added: { path: "/added/[...file]", image: { dir: ../public, widths: [64] } }\n';
    appendFileSync(path('/app/config/routes.yaml'), route);
    await until(async () => (await request('/api/added/background.jpg?width=64')).status === 200);
  });

  await check(
    'a saved functions.ts goes live, where the gateway can write nothing but /tmp and /data',
    async () => {
      assert.equal(services.gateway.read_only, true);
      await whileReadOnly(path('/app'), async (save) => {
        await assert.rejects(exec('touch', 'config/written'));
        const added = () => request('/api/run');
        save('config/greeting.ts', "export const greeting: string = 'first';");
        save('config/functions.ts', FUNCTIONS);
        const routes = readFileSync(path('/app/config/routes.yaml'), 'utf8');
        save(
          'config/routes.yaml',
          `${routes}  run: { path: /run, cache: 1h, run: greet }\nfunctions: ./functions.ts\n`,
        );
        await until(async () => (await added()).json === 'first function', 30_000);
        save('config/greeting.ts', "export const greeting: string = 'second';");
        await until(async () => (await added()).json === 'second function', 30_000);
      });
    },
  );

  await check('both services stop cleanly, and secrets and budgets outlive a restart', async () => {
    const volumes = services.gateway.volumes.filter((volume) => /^\w/.test(volume));
    assert.ok(
      volumes.some((volume) => stack.settings.GATEWAY_SECRETS_FILE.startsWith(`${volume.split(':')[1]}/`)),
    );
    assert.deepEqual(await stack.down(), [0, 0]);
    await stack.up();
    await until(async () => (await request('/api/health')).json.status === 'ok');
    assert.equal((await request(signed)).status, 200);
    assert.ok(spent.remaining < spent.limit);
    assert.deepEqual(await dailyBudget(), spent);
  });
} catch (error) {
  console.error(error.stderr ? `${error.message}\n${error.stdout}` : error, `\n${stack?.output() ?? ''}`);
  process.exitCode = 1;
} finally {
  await Promise.all([stack?.down(), standIns.close()]);
  rmSync(dir, { recursive: true, force: true });
}
