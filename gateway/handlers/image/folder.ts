import { constants, type Stats } from 'node:fs';
import { open, realpath, stat } from 'node:fs/promises';
import { isAbsolute, join, relative, sep } from 'node:path';
import { LRUCache } from 'lru-cache';
import type { Call } from '../../core/call.ts';
import { codeOf, isGatewayError } from '../../core/errors.ts';
import { noSuchImage, tooManyBytes } from './errors.ts';
import { type Source, safeSegments } from './source.ts';

/** How long a file's version is cached, and so how long a change can go unnoticed. */
const VERSION_TTL = 1000;
const ABSENT = new Set(['ENOENT', 'ENOTDIR', 'EISDIR', 'ELOOP', 'ENAMETOOLONG', 'EACCES', 'ENXIO']);

export function createFolderSource(dir: string, fileOf: (call: Call) => string, maxBytes: number): Source {
  const versions = new LRUCache<string, string>({
    ttl: VERSION_TTL,
    maxSize: 2_000_000,
    sizeCalculation: (_, file) => file.length + 100,
  });
  const find = (call: Call) => call.deadline.race(locate(dir, fileOf(call)).catch(hideAbsence));

  async function refreshVersion(call: Call): Promise<string> {
    const version = versionOf((await find(call)).stats);
    versions.set(fileOf(call), version);
    return version;
  }

  return {
    version: (call) => versions.get(fileOf(call)) ?? refreshVersion(call),

    async use(call, work) {
      const cachedVersion = versions.get(fileOf(call));
      const { path, stats } = await find(call);
      if (stats.size > maxBytes) throw tooManyBytes(maxBytes);
      // The file is read only once a worker is free, so a queued job holds no bytes.
      const read = () => readLocated(path, stats, maxBytes).catch(hideAbsence);
      const reply = await work({ key: `${versionOf(stats)} ${stats.ctimeMs} ${path}`, read });
      // Do not cache a new picture under the old version: it would be served again if the old file were
      // restored.
      return cachedVersion && cachedVersion !== versionOf(stats) ? { ...reply, maxTtl: 0 } : reply;
    },
  };
}

/**
 * A file's version. It leaves out the inode and change time, so that nodes with copies of a folder share
 * cache entries.
 */
const versionOf = ({ size, mtimeMs }: Stats) => `${size}-${mtimeMs}`;

async function locate(dir: string, file: string): Promise<{ path: string; stats: Stats }> {
  // The folder is resolved each time, since a deployment may point its link somewhere new.
  const [root, path] = await Promise.all([realpath(dir), realpath(join(dir, ...safeSegments(file)))]);
  const inside = relative(root, path);
  if (isAbsolute(inside) || inside.split(sep)[0] === '..') throw noSuchImage();
  const stats = await stat(path);
  if (!stats.isFile()) throw noSuchImage();
  return { path, stats };
}

async function readLocated(path: string, located: Stats, maxBytes: number): Promise<Buffer> {
  // These flags guard against a file that became a link, or a pipe that would block for ever, while the job
  // waited.
  const handle = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const stats = await handle.stat();
    if (!stats.isFile() || (stats.ino !== located.ino && (await realpath(path)) !== path))
      throw noSuchImage();
    if (stats.size > maxBytes) throw tooManyBytes(maxBytes);
    const bytes = Buffer.allocUnsafe(stats.size);
    let filled = 0;
    while (filled < bytes.length) {
      const { bytesRead } = await handle.read(bytes, filled, bytes.length - filled, filled);
      if (bytesRead === 0) break;
      filled += bytesRead;
    }
    return bytes.subarray(0, filled);
  } finally {
    await handle.close();
  }
}

function hideAbsence(error: unknown): never {
  throw !isGatewayError(error) && ABSENT.has(codeOf(error) ?? '') ? noSuchImage() : error;
}
