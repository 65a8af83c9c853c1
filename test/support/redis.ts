import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { freePort, until } from './http.ts';
import { findTool } from './tools.ts';

const HOST = '127.0.0.1';
const REDIS_SERVER = findTool(
  [process.env.REDIS_SERVER ?? 'redis-server'],
  'apt-get install redis-server, or brew install redis',
);

export const hasRedis = Boolean(REDIS_SERVER);

const children = new Set();
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});

const login = (password) => (password ? `:${encodeURIComponent(password)}@` : '');
const addresses = (servers) => servers.map(({ port }) => `${HOST}:${port}`).join(',');
const scheme = (tls) => (tls ? 'rediss' : 'redis');
const closeAll = (servers) => Promise.all(servers.map((server) => server.close()));

function listenArgs(port, tls) {
  if (!tls) return ['--port', port];
  return [
    ...['--port', 0, '--tls-port', port, '--tls-auth-clients', 'no'],
    ...['--tls-cert-file', tls.cert, '--tls-key-file', tls.key, '--tls-ca-cert-file', tls.ca],
    ...['--tls-replication', 'yes', '--tls-cluster', 'yes'],
  ];
}

function launch(args) {
  const child = spawn(REDIS_SERVER, args.map(String), { stdio: ['ignore', 'pipe', 'pipe'] });
  children.add(child);
  return new Promise((resolve, reject) => {
    let output = '';
    const read = (data) => {
      output = (output + data).slice(-4000);
      if (/Ready to accept connections|\+monitor master/.test(output)) resolve(child);
    };
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    child.on('error', reject).on('close', () => {
      children.delete(child);
      reject(new Error(`redis-server exited:\n${output}`));
    });
  });
}

/**
 * A redis-server that keeps nothing on disk. `args` are more of its flags, `tls` is `{ ca, cert, key }` as
 * paths, and `sentinel` is the text of a configuration that makes it a Sentinel.
 */
export async function startRedis({ args = [], password, tls, sentinel } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'postern-redis-'));
  const config = join(dir, 'redis.conf');
  writeFileSync(config, sentinel ?? 'save ""\nrepl-diskless-sync-delay 0\n');
  let port;
  let child;

  async function start() {
    child ??= await launch([
      config,
      ...(sentinel ? ['--sentinel'] : []),
      ...['--bind', HOST, '--dir', dir, ...listenArgs(port, tls)],
      ...(password ? ['--requirepass', password, '--masterauth', password] : []),
      ...args,
    ]);
  }

  async function stop() {
    const stopping = child;
    child = undefined;
    if (!children.has(stopping)) return;
    stopping.kill('SIGKILL');
    await once(stopping, 'close');
    rmSync(join(dir, 'dump.rdb'), { force: true });
  }

  // Another process can take a free port before Redis binds it.
  for (let attempt = 1; !child; attempt++) {
    port = await freePort();
    await start().catch((error) => {
      if (attempt === 3) throw error;
    });
  }

  return {
    url: `${scheme(tls)}://${login(password)}${HOST}:${port}`,
    port,
    /** Runs one command on a connection of its own. */
    async command(name, ...commandArgs) {
      const client = new Redis({
        host: HOST,
        port,
        password,
        tls: tls && { ca: readFileSync(tls.ca), checkServerIdentity: () => undefined },
        protocol: 2,
        retryStrategy: null,
        enableReadyCheck: false,
        disableClientInfo: true,
      }).on('error', () => {});
      try {
        return await client.call(name, ...commandArgs);
      } finally {
        client.disconnect();
      }
    },
    /** Calls `listener(args, source)` for every command, until the result is disconnected. */
    async monitor(listener) {
      const client = new Redis({ host: HOST, port, protocol: 2, lazyConnect: true });
      return (await client.monitor()).on('monitor', (_, args, source) => listener(args, source));
    },
    /** Starts it again, empty, on the same port. */
    start,
    stop,
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
    async close() {
      await stop();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

/** A master, its replica and one Sentinel, which promotes the replica soon after `master.stop()`. */
export async function startSentinel({ password, sentinelPassword, tls } = {}) {
  const master = await startRedis({ password, tls });
  const replica = await startRedis({ password, tls, args: ['--replicaof', HOST, master.port] });
  await until(async () => (await master.command('info', 'replication')).includes('state=online'));
  const settings = [
    `monitor main ${HOST} ${master.port} 1`,
    'down-after-milliseconds main 1000',
    'failover-timeout main 3000',
    ...(password ? [`auth-pass main ${password}`] : []),
  ];
  const sentinel = await startRedis({
    password: sentinelPassword,
    tls,
    sentinel: settings.map((setting) => `sentinel ${setting}\n`).join(''),
  });
  await until(async () => (await sentinel.command('sentinel', 'replicas', 'main'))[0]?.includes('ok'));
  return {
    url: `${scheme(tls)}+sentinel://${login(password)}${addresses([sentinel])}/main`,
    master,
    replica,
    sentinel,
    close: () => closeAll([sentinel, replica, master]),
  };
}

/** A Cluster of three masters, which are in `nodes`. `addReplica(master)` resolves once it is in step. */
export async function startCluster({ password, tls } = {}) {
  const members = [];
  async function addNode(slots) {
    const busPort = await freePort();
    const args = ['--cluster-enabled', 'yes', '--cluster-port', busPort, '--cluster-announce-ip', HOST];
    const node = await startRedis({ password, tls, args });
    if (slots) {
      await node.command('cluster', 'addslotsrange', ...slots);
      await node.command('cluster', 'set-config-epoch', members.length + 1);
    }
    for (const other of members) await other.command('cluster', 'meet', HOST, node.port, busPort);
    members.push(node);
    return node;
  }
  const isReady = async (node) => (await node.command('cluster', 'info')).includes('cluster_state:ok');
  const nodes = [await addNode([0, 5460]), await addNode([5461, 10922]), await addNode([10923, 16383])];
  for (const node of nodes) await until(() => isReady(node));
  return {
    url: `${scheme(tls)}+cluster://${login(password)}${addresses(nodes)}`,
    nodes,
    async addReplica(master) {
      const replica = await addNode();
      const id = await master.command('cluster', 'myid');
      await until(() => replica.command('cluster', 'replicate', id).catch(() => false));
      await until(async () => (await master.command('info', 'replication')).includes('state=online'));
      await until(() => isReady(replica));
      return replica;
    },
    close: () => closeAll(members),
  };
}

/** A way to the Redis on `port` that can be cut for one node while the others keep theirs. It holds each answer for `delay`. */
export async function startRelay(port, { delay = 0 } = {}) {
  const sockets = new Set();
  const sent = [];
  let isCut = false;
  const server = net.createServer({ noDelay: true }, (client) => {
    if (isCut) return client.destroy();
    const redis = net.connect({ host: HOST, port, noDelay: true });
    client.on('data', (data) => {
      if (sent.push(data) > 1000) sent.shift();
    });
    for (const [from, to] of [
      [client, redis],
      [redis, client],
    ]) {
      sockets.add(from);
      if (from === redis && delay > 0) from.on('data', (data) => setTimeout(() => to.write(data), delay));
      else from.pipe(to);
      from.on('error', () => {});
      from.on('close', () => {
        sockets.delete(from);
        to.destroy();
      });
    }
  });
  await once(server.listen(0, HOST), 'listening');

  function cut() {
    isCut = true;
    for (const socket of sockets) socket.destroy();
  }

  return {
    url: `redis://${HOST}:${server.address().port}`,
    port: server.address().port,
    /** The latest chunks that went towards Redis. */
    sent,
    cut,
    restore() {
      isCut = false;
    },
    close() {
      cut();
      return new Promise((resolve) => server.close(resolve));
    },
  };
}
