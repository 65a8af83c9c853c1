import { createHmac } from 'node:crypto';
import { on } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ADMIN_TOKEN, CLI, ROOT, SIGNING_KEY } from '../support/gateway.ts';
import { freePort } from '../support/http.ts';
import { launchServer, scratchFolder } from './processes.ts';

export const NEXT = join(ROOT, 'node_modules/next/dist/bin/next');
const PROBE = ['--import', join(import.meta.dirname, 'probe.mjs'), '--disable-warning=ExperimentalWarning'];
const MOUNTS = {
  serve: [CLI, 'serve'],
  'serve --next': [CLI, 'serve', '--next'],
  attached: [NEXT, 'start', '--hostname', '127.0.0.1'],
  'next start': [NEXT, 'start', '--hostname', '127.0.0.1'],
};

const base64 = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const JWT_HEADER = base64({ alg: 'HS256', typ: 'JWT' });

/** An HS256 token, made quickly enough to make a million. */
export function quickToken(claims) {
  const signed = `${JWT_HEADER}.${base64(claims)}`;
  return `${signed}.${createHmac('sha256', SIGNING_KEY).update(signed).digest('base64url')}`;
}

export function writeRoutes(config) {
  const file = join(scratchFolder(), 'routes.yaml');
  writeFileSync(file, JSON.stringify({ version: 1, ...config }, null, 1));
  return file;
}

/** The built gateway as a process of its own. `config` is the routes file as an object, and `root` another build. */
export async function startPostern(
  config,
  { mount = 'serve', args = [], env, nodeFlags = [], probed = false, root, ...options } = {},
) {
  const port = await freePort();
  const file = writeRoutes(config);
  const program = root ? [join(root, 'dist/cli/main.js'), 'serve'] : MOUNTS[mount];
  const command = [process.execPath, ...nodeFlags, ...(probed ? PROBE : []), ...program, ...args];
  const server = await launchServer(command, port, {
    cwd: ROOT,
    ...options,
    ipc: probed,
    env: {
      HOST: '127.0.0.1',
      PORT: String(port),
      GATEWAY_CONFIG: file,
      GATEWAY_SIGNING_KEY: SIGNING_KEY,
      GATEWAY_ADMIN_TOKEN: ADMIN_TOKEN,
      GATEWAY_ATTACH: String(mount === 'attached'),
      REDIS_URL: '',
      LOG_LEVEL: 'warn',
      ...env,
    },
  });
  return {
    ...server,
    file,
    health: async () => (await server.request('/api/health')).json.status,
    /** The sum of the Prometheus samples called `name` whose labels contain `label`. */
    async metric(name, label = '') {
      const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
      const { text } = await server.request('/api/_gateway/metrics', { headers });
      if (!text.includes(`# TYPE ${name} `)) throw new Error(`There is no metric ${name}.`);
      return text
        .split('\n')
        .filter((line) => line.split(/[{ ]/, 1)[0] === name && line.includes(label))
        .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    },
    /** Runs one of probe.mjs's actions. It needs `probed`. */
    async probe(probe, argument) {
      const messages = on(server.child, 'message', { signal: AbortSignal.timeout(60_000) });
      server.child.send({ probe, argument });
      for await (const [message] of messages) if (message.probed === probe) return message.answer;
    },
  };
}
