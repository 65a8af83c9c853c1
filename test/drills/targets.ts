import { setTimeout as sleep } from 'node:timers/promises';
import { number } from '../bench/figures.ts';
import { launchServer } from '../bench/processes.ts';
import { freePort, until } from '../support/http.ts';
import { startLoad } from './traffic.ts';

const TIMEOUT = 2000;

/** On SIGTERM it stops listening and ends each connection with its next reply, as a draining server does. */
const TARGET = `
  const http = require('node:http');
  let draining = false;
  const server = http.createServer({ keepAliveTimeout: 60000 }, (req, res) => {
    req.resume().on('end', () => setTimeout(() => res.writeHead(200, draining ? { connection: 'close' } : {}).end('ok'), 2));
  }).listen(process.env.PORT, '127.0.0.1');
  process.on('SIGTERM', () => {
    draining = true;
    require('node:net').Server.prototype.close.call(server, () => process.exit(0));
  });`;

async function targets(drill) {
  const ports = [await freePort(), await freePort(), await freePort()];
  const start = async (port) =>
    drill.own(await launchServer([process.execPath, '-e', TARGET], port, { env: { PORT: String(port) } }));
  const running = await Promise.all(ports.map(start));
  const gateway = await drill.gateway({
    upstreams: { shop: { url: running.map(({ url }) => url), maxConnectionAge: '2s' } },
    routes: {
      a: { path: '/a', methods: ['GET', 'POST'], timeout: `${TIMEOUT}ms`, proxy: { upstream: 'shop' } },
    },
  });
  const isUp = async (index) =>
    (await gateway.metric('postern_upstream_target_up', running[index].url)) === 1;

  for (const index of drill.quick ? [0] : [0, 1, 2]) {
    const under = async (what, methods, fault) => {
      const load = startLoad(
        drill,
        gateway,
        (sent) => ({ path: '/api/a', method: methods[sent % methods.length] }),
        { connections: 16 },
      );
      await sleep(300);
      await fault();
      await until(() => isUp(index), 40_000);
      await load.close();
      const { answered, failed, firstFailure } = load.tally;
      drill.report(
        `target ${index} ${what}: ${failed} of ${number(answered)} requests failed ${firstFailure.slice(0, 60)}`,
      );
      return failed;
    };
    const restart = (signal) => async () => {
      running[index].child.kill(signal);
      await running[index].exited;
      await until(async () => !(await isUp(index)));
      running[index] = await start(ports[index]);
    };
    drill.expect(
      (await under('stopped gracefully', ['GET', 'POST'], restart('SIGTERM'))) === 0,
      'A graceful stop failed a request.',
    );
    drill.expect(
      (await under('killed', ['GET'], restart('SIGKILL'))) === 0,
      'A kill failed an idempotent request.',
    );
    await under('frozen', ['GET'], async () => {
      const frozenAt = performance.now();
      running[index].child.kill('SIGSTOP');
      await until(async () => !(await isUp(index)));
      drill.timely('ejected after', performance.now() - frozenAt, 2 * TIMEOUT);
      running[index].child.kill('SIGCONT');
    });
  }
}

export const targetDrills = { targets };
