import { setMaxListeners } from 'node:events';
import { isIP } from 'node:net';
import { type ConnectionOptions, checkServerIdentity } from 'node:tls';
import { Cluster, Command, Redis } from 'ioredis';
import { messageOf } from '../../core/errors.ts';
import type { RedisUrl } from './url.ts';

export type Client = Redis | Cluster;

const SENTINEL_TIMEOUT = 750;

/**
 * Makes an abort signal that only serves to prevent a crash. A TLS socket that is closed during its handshake
 * can emit two errors, and ioredis listens for only one. Node keeps an error listener on any socket that has
 * a signal, and this option reaches ioredis's private sockets too.
 * Never abort the signal: Node 20 crashes when it connects with an aborted one.
 */
function errorGuard(): AbortSignal {
  const { signal } = new AbortController();
  setMaxListeners(0, signal);
  return signal;
}

/**
 * TLS options for nodes that Sentinel or Cluster announce by IP address, while their certificate has only the
 * name in `REDIS_URL`. The first name among `hosts` is sent as the server name, and a certificate for any of
 * `hosts` is accepted.
 */
function tlsForHosts(hosts: string[]): ConnectionOptions {
  return {
    servername: hosts.find((host) => !isIP(host)),
    checkServerIdentity(_, certificate) {
      const faults = hosts.map((host) => checkServerIdentity(host, certificate));
      return faults.includes(undefined) ? undefined : faults[0];
    },
  };
}

/** Creates a client that never reconnects or resends a command. The link replaces it once it fails. */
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
      // Host names are not resolved here, so that the certificate is checked against the name.
      dnsLookup: (host, done) => done(null, host),
    });
    return cluster.on('+node', ({ options }: Redis) => {
      options.tls = tls && { ...tls, ...tlsForHosts([options.host ?? '', ...seeds]) };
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
  const named = tls && { ...tls, ...tlsForHosts(hosts) };
  return new Redis({
    ...direct,
    tls: named,
    // ioredis calls this with each address that a Sentinel announces, which the certificate may then name.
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

/**
 * Says why a client failed. While ioredis looks for a master, it reports a refused connection or a bad
 * certificate only as a closed connection.
 */
export function describeFailure(error: unknown): string {
  const cause = error instanceof Error && 'lastNodeError' in error ? error.lastNodeError : undefined;
  const message = cause ? `No Cluster node answers. Last error: ${messageOf(cause)}` : messageOf(error);
  return message.replace('Last error: Connection is closed.', 'Check their addresses and certificates.');
}

export const mastersOf = (client: Client): Redis[] =>
  client instanceof Cluster ? client.nodes('master') : [client];

/** Finds one hash tag for each master, such that keys with that tag are stored on that master. */
export function tagsForMasters(client: Client): string[] {
  if (!(client instanceof Cluster)) return ['0'];
  const untagged = new Set(client.slots.flatMap((nodes) => nodes.slice(0, 1)));
  const tags: string[] = [];
  // The numbers below 110,000 are enough to hash to every Cluster slot.
  for (let tag = 0; untagged.size > 0 && tag < 110_000; tag++) {
    const master = client.slots[new Command('get', [tag]).getSlot() ?? 0]?.[0];
    if (master && untagged.delete(master)) tags.push(String(tag));
  }
  return tags;
}
