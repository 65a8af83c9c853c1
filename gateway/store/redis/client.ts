import { setMaxListeners } from 'node:events';
import { isIP } from 'node:net';
import { type ConnectionOptions, checkServerIdentity } from 'node:tls';
import { Cluster, Command, Redis } from 'ioredis';
import { messageOf } from '../../core/errors.ts';
import type { RedisUrl } from './url.ts';

export type Client = Redis | Cluster;

const SENTINEL_TIMEOUT = 750;

/**
 * A TLS socket that is closed in mid-handshake can fail twice, and ioredis listens only once, so the process
 * would crash. Node keeps an error listener on any socket that has a signal, which reaches ioredis's private
 * sockets too. It must never be aborted: Node 20 itself crashes when dialling with an aborted one.
 */
function errorGuard(): AbortSignal {
  const { signal } = new AbortController();
  setMaxListeners(0, signal);
  return signal;
}

/**
 * Servers are often announced by address while their certificate has only the name in `REDIS_URL`. So the first
 * name among `hosts` is asked for, and a certificate for any of them is accepted.
 */
function namedAs(hosts: string[]): ConnectionOptions {
  return {
    servername: hosts.find((host) => !isIP(host)),
    checkServerIdentity(_, certificate) {
      const faults = hosts.map((host) => checkServerIdentity(host, certificate));
      return faults.includes(undefined) ? undefined : faults[0];
    },
  };
}

/** A client that never reconnects or sends a command twice: once it fails, it is replaced. */
export function createClient(redisUrl: RedisUrl): Client {
  const { topology, username, password } = redisUrl;
  const tls = redisUrl.tls && { ...redisUrl.tls, signal: errorGuard() };
  const common = {
    username,
    password,
    tls,
    protocol: 2,
    maintNotifications: 'disabled',
    connectionName: 'postern',
    disableClientInfo: true,
    enableReadyCheck: false,
    autoResendUnfulfilledCommands: false,
    disconnectTimeout: 200,
  } as const;
  if (topology.kind === 'cluster') {
    const seeds = topology.addresses.map(({ host }) => host);
    const cluster = new Cluster(topology.addresses, {
      redisOptions: common,
      lazyConnect: true,
      clusterRetryStrategy: () => null,
      retryDelayOnFailover: 0,
      retryDelayOnClusterDown: 0,
      retryDelayOnTryAgain: 10,
      // Left as a name, so that the certificate is checked against it.
      dnsLookup: (host, done) => done(null, host),
    });
    return cluster.on('+node', ({ options }: Redis) => {
      options.tls = tls && { ...tls, ...namedAs([options.host ?? '', ...seeds]) };
    });
  }
  const direct = {
    ...common,
    db: topology.db,
    lazyConnect: true,
    retryStrategy: null,
    enableOfflineQueue: false,
  };
  if (topology.kind === 'single') {
    const { host } = topology.address;
    const servername = isIP(host) ? undefined : host;
    return new Redis({ ...direct, ...topology.address, tls: tls && { ...tls, servername } });
  }
  const hosts = topology.addresses.map(({ host }) => host);
  const named = tls && { ...tls, ...namedAs(hosts) };
  return new Redis({
    ...direct,
    tls: named,
    // Called with each address that a Sentinel announces.
    natMap(address: string) {
      const host = address.slice(0, address.lastIndexOf(':'));
      if (!hosts.includes(host)) hosts.push(host);
      return null;
    },
    sentinels: topology.addresses,
    name: topology.master,
    sentinelPassword: topology.password,
    sentinelTLS: named,
    enableTLSForSentinelMode: tls !== undefined,
    sentinelRetryStrategy: () => null,
    sentinelReconnectStrategy: () => 1000,
    sentinelCommandTimeout: SENTINEL_TIMEOUT,
    // After a planned failover the old master goes on taking writes for some seconds.
    failoverDetector: true,
  });
}

/** Why a client failed. While it looks for a master, ioredis reports a refused dial or certificate as a close. */
export function explain(error: unknown): string {
  const cause = error instanceof Error && 'lastNodeError' in error ? error.lastNodeError : undefined;
  const message = cause ? `No Cluster node answers. Last error: ${messageOf(cause)}` : messageOf(error);
  return message.replace('Last error: Connection is closed.', 'Check their addresses and certificates.');
}

export const mastersOf = (client: Client): Redis[] =>
  client instanceof Cluster ? client.nodes('master') : [client];

/** For each master, a hash tag that lands on it. */
export function tagsForMasters(client: Client): string[] {
  if (!(client instanceof Cluster)) return ['0'];
  const untagged = new Set(client.slots.flatMap((nodes) => nodes.slice(0, 1)));
  const tags: string[] = [];
  // The numbers below 110,000 reach every slot.
  for (let tag = 0; untagged.size > 0 && tag < 110_000; tag++) {
    const master = client.slots[new Command('get', [tag]).getSlot() ?? 0]?.[0];
    if (master && untagged.delete(master)) tags.push(String(tag));
  }
  return tags;
}
