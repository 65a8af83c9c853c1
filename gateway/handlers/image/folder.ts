import { constants, type Stats } from 'node:fs';
import { open, realpath, stat } from 'node:fs/promises';
import { isAbsolute, join, relative, sep } from 'node:path';
import { LRUCache } from 'lru-cache';
import type { Call } from '../../core/call.ts';
import { codeOf, isGatewayError } from '../../core/errors.ts';
import { noSuchImage, tooManyBytes } from './errors.ts';
import { type Source, safeSegments } from './source.ts';

/** How long a file's stamp is believed, and so how long a change can go unnoticed. */
const STAMP_LIFE = 1000;
const ABSENT = new Set(['ENOENT', 'ENOTDIR', 'EISDIR', 'ELOOP', 'ENAMETOOLONG', 'EACCES', 'ENXIO']);

export function createFolderSource(dir: string, fileOf: (call: Call) => string, maxBytes: number): Source {
  const stamps = new LRUCache<string, string>({
    ttl: STAMP_LIFE,
    maxSize: 2_000_000,
    sizeCalculation: (_, file) => file.length + 100,
  });
  const find = (call: Call) => call.deadline.race(locate(dir, fileOf(call)).catch(hideAbsence));

  async function refreshStamp(call: Call): Promise<string> {
    const stamp = stampOf((await find(call)).stats);
    stamps.set(fileOf(call), stamp);
    return stamp;
  }

  return {
    stamp: (call) => stamps.get(fileOf(call)) ?? refreshStamp(call),

    async use(call, work) {
      const believed = stamps.get(fileOf(call));
      const { path, stats } = await find(call);
      if (stats.size > maxBytes) throw tooManyBytes(maxBytes);
      // Reading waits for a worker, so a job in the queue holds no bytes.
      const read = () => readLocated(path, stats, maxBytes).catch(hideAbsence);
      const reply = await work({ key: `${stampOf(stats)} ${stats.ctimeMs} ${path}`, read });
      // Stored under the old stamp, the new picture would come back if the old file were restored.
      return believed && believed !== stampOf(stats) ? { ...reply, maxTtl: 0 } : reply;
    },
  };
}

/** It leaves out the inode and change time, so that nodes with copies of one folder share cache entries. */
const stampOf = ({ size, mtimeMs }: Stats) => `${size}-${mtimeMs}`;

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
  // While the job waited, the file may have become a link, or a pipe that would block for ever.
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
