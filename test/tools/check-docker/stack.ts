import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePort, request, until } from '../../support/http.ts';
import { environmentOf, USER, within } from './image.ts';

// Stands in for `docker compose`: the two services are processes on loopback.

const run = promisify(execFile);
const succeeds = (running) =>
  running.then(
    () => true,
    () => false,
  );

/** `dotEnv` is what a `.env` beside docker-compose.yml would hold. */
export async function createStack({ services, source, image, dir, dotEnv }) {
  const [port, redisPort] = [await freePort(), await freePort()];
  const settings = { ...dotEnv, ...services.gateway.environment };
  const redisUrl = settings.REDIS_URL.replace('//redis:6379', `//127.0.0.1:${redisPort}`);
  const env = environmentOf(image, {
    ...settings,
    HOST: '127.0.0.1',
    PORT: String(port),
    REDIS_URL: redisUrl,
  });
  const inContainer = { cwd: join(image.root, image.workdir), env, ...USER };

  // A copy takes the place of each bind mount, and hides what the image has there.
  for (const [from, to] of services.gateway.volumes.map((volume) => volume.split(':'))) {
    if (!from.startsWith('.')) continue;
    rmSync(within(image.root, to), { recursive: true });
    cpSync(join(source, from), within(image.root, to), { recursive: true });
  }
  const redisDir = join(dir, 'redis');
  mkdirSync(redisDir);

  const running = [];
  let output = '';
  async function start([program, ...args], options, isHealthy) {
    const child = spawn(program, args, options);
    running.unshift({ child, exited: once(child, 'exit') });
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (data) => {
        output += data;
      });
    }
    await until(() => {
      if (child.exitCode !== null) throw new Error(`${program} exited:\n${output}`);
      return isHealthy();
    }, 120_000);
  }

  const exec = async (program, ...args) => (await run(program, args, inContainer)).stdout.trim();
  const redisCli = (...args) => run('redis-cli', ['-p', redisPort, ...args]);
  const isHealthy = () => succeeds(exec(...image.health));
  return {
    settings,
    exec,
    redisCli,
    isHealthy,
    output: () => output,
    request: (path, options) => request(`http://127.0.0.1:${port}`, path, options),
    async up() {
      const { command, healthcheck } = services.redis;
      const listen = ['--bind', '127.0.0.1', '--port', redisPort];
      await start([...command, ...listen], { cwd: redisDir }, () =>
        succeeds(redisCli(...healthcheck.test.slice(2))),
      );
      await start(image.command, inContainer, isHealthy);
    },
    /** Gives the exit codes, the gateway's first. */
    async down() {
      const codes = [];
      for (const { child, exited } of running.splice(0)) {
        child.kill('SIGTERM');
        codes.push((await exited)[0]);
      }
      return codes;
    },
  };
}
