import { finished, Readable } from 'node:stream';

export type CopyResult = { kind: 'whole'; body: Buffer } | { kind: 'too-large' } | { kind: 'broken' };

/**
 * Copies streams for the cache as they pass, up to `maxEach` bytes for one and `maxTogether` for all.
 *
 * While a stream is being copied, it is read at full speed, so that a slow client does not delay the callers
 * that wait for the entry. Past either limit, copying stops and the client sets the pace. `stopIfUnread`
 * aborts the source if nobody reads `copy` any more.
 */
export function createStreamCopier(maxEach: number, maxTogether: number) {
  let room = maxTogether;
  return (source: Readable) => {
    let chunks: Buffer[] | undefined = [];
    let size = 0;
    const copy = new Readable({ read: () => source.resume() }).on('error', () => {});
    const stopIfUnread = () => {
      if (copy.destroyed) source.destroy();
    };
    const copied = new Promise<CopyResult>((resolve) => {
      const end = (result: CopyResult) => {
        if (chunks) room += size;
        chunks = undefined;
        resolve(result);
      };
      source.on('data', (chunk: Buffer) => {
        const hasRoom = size + chunk.length <= maxEach && chunk.length <= room;
        if (chunks && !hasRoom) end({ kind: 'too-large' });
        if (chunks) {
          chunks.push(chunk);
          size += chunk.length;
          room -= chunk.length;
        }
        if (copy.destroyed) return;
        const wantsMore = copy.push(chunk);
        if (!wantsMore && !chunks) source.pause();
      });
      finished(source, { writable: false }, (error) => {
        if (error) copy.destroy(error);
        else copy.push(null);
        end(error || !chunks ? { kind: 'broken' } : { kind: 'whole', body: Buffer.concat(chunks) });
      });
    });
    source.resume();
    return { copy, copied, stopIfUnread };
  };
}
