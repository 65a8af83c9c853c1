import { readFileSync } from 'node:fs';
import type { Env } from '../../config/environment.ts';
import { codeOf } from '../../core/errors.ts';

interface Address {
  host: string;
  port: number;
}

type Topology =
  | { kind: 'single'; address: Address; db: number }
  | { kind: 'sentinel'; addresses: Address[]; db: number; master: string; password: string | undefined }
  | { kind: 'cluster'; addresses: Address[] };

/** Where Redis is and how to log in. */
export interface RedisUrl {
  topology: Topology;
  username: string | undefined;
  password: string | undefined;
  tls: { ca: string | undefined } | undefined;
}

const SCHEME = /^(rediss?)(?:\+(sentinel|cluster))?:\/\//;
const ADDRESS = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;

// A password with a stray character can end up in any part of the URL, so no message quotes any of it.
const malformed = (problem: string): Error => new Error(`REDIS_URL ${problem}.`);

/** Parses `REDIS_URL`. `new URL` cannot do that, since a Sentinel or Cluster URL lists several hosts. */
export function parseRedisUrl(url: string, env: Env): RedisUrl {
  const [scheme, protocol, kind] = SCHEME.exec(url.trim()) ?? [];
  if (!scheme) {
    throw malformed('must start with redis://, redis+sentinel:// or redis+cluster:// (rediss for TLS)');
  }
  const rest = url.trim().slice(scheme.length);
  const at = rest.lastIndexOf('@');
  return {
    topology: readTopology(kind, rest.slice(at + 1), env),
    ...readLogin(rest.slice(0, Math.max(at, 0))),
    tls: readTls(protocol === 'rediss', env.REDIS_CA_FILE),
  };
}

function readTopology(kind: string | undefined, location: string, env: Env): Topology {
  if (/[?#]/.test(location)) throw malformed('takes no query or fragment');
  const [hosts = '', ...path] = location.replace(/\/$/, '').split('/');
  if (kind === undefined) {
    if (hosts.includes(',')) throw malformed('names several hosts, which needs +sentinel or +cluster');
    return { kind: 'single', address: readAddress(hosts, 6379), db: readDatabase(path) };
  }
  const addresses = hosts.split(',').map((host) => readAddress(host, kind === 'sentinel' ? 26379 : 6379));
  if (kind === 'cluster') {
    if (readDatabase(path) !== 0) throw malformed('names a database, but a Cluster has only database 0');
    return { kind, addresses };
  }
  const [master, ...database] = path;
  if (!master) throw malformed('must name the master, as in redis+sentinel://host:26379/mymaster');
  return {
    kind: 'sentinel',
    addresses,
    db: readDatabase(database),
    master: decode(master),
    password: env.REDIS_SENTINEL_PASSWORD || undefined,
  };
}

function readAddress(text: string, defaultPort: number): Address {
  const [, ipv6, name, digits] = ADDRESS.exec(text) ?? [];
  const host = ipv6 ?? name;
  const port = Number(digits ?? defaultPort);
  if (!host || port < 1 || port > 65_535) {
    throw malformed('needs each address as host or host:port, with a port from 1 to 65535');
  }
  return { host, port };
}

function readDatabase(path: string[]): number {
  const text = path.join('/');
  if (!/^\d{0,9}$/.test(text)) throw malformed('has a path that is not a database number');
  return Number(text);
}

/** Reads `user:password`. Text with no colon is a password, as it is to redis-cli. */
function readLogin(text: string): Pick<RedisUrl, 'username' | 'password'> {
  const colon = text.indexOf(':');
  return {
    username: decode(text.slice(0, Math.max(colon, 0))) || undefined,
    password: decode(text.slice(colon + 1)) || undefined,
  };
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw malformed('has a broken percent-escape; write a literal % as %25');
  }
}

function readTls(secure: boolean, caFile: string | undefined): RedisUrl['tls'] {
  if (!caFile) return secure ? { ca: undefined } : undefined;
  if (!secure) throw malformed('must start with rediss when REDIS_CA_FILE is set');
  let ca: string;
  try {
    ca = readFileSync(caFile, 'utf8');
  } catch (error) {
    throw new Error(`REDIS_CA_FILE cannot be read (${codeOf(error)}).`);
  }
  if (!ca.includes('CERTIFICATE-----')) throw new Error('REDIS_CA_FILE holds no PEM certificate.');
  return { ca };
}
