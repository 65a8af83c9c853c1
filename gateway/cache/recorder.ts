import { finished, Readable } from 'node:stream';

export type Recording = { kind: 'whole'; body: Buffer } | { kind: 'too-large' } | { kind: 'broken' };

/**
 * Copies streams for the cache as they pass, within one bound for each and one for all together.
 * While it records, the source is read as fast as it comes: the bytes are kept anyway, and a slow client
 * must not hold up those who wait for the entry. Past the bound, the client sets the pace.
 * `stopIfUnread` aborts the source if nobody reads `copy` any more.
 */
export function createRecorder(maxEach: number, maxTogether: number) {
  let room = maxTogether;
  return (source: Readable) => {
    let chunks: Buffer[] | undefined = [];
    let size = 0;
    const copy = new Readable({ read: () => source.resume() }).on('error', () => {});
    const stopIfUnread = () => {
      if (copy.destroyed) source.destroy();
    };
    const recording = new Promise<Recording>((resolve) => {
      const end = (result: Recording) => {
        if (chunks) room += size;
        chunks = undefined;
        resolve(result);
      };
      source.on('data', (chunk: Buffer) => {
        if (chunks && (size + chunk.length > maxEach || chunk.length > room)) end({ kind: 'too-large' });
        if (chunks) {
          chunks.push(chunk);
          size += chunk.length;
          room -= chunk.length;
        }
        if (!copy.destroyed && !copy.push(chunk) && !chunks) source.pause();
      });
      finished(source, { writable: false }, (error) => {
        if (error) copy.destroy(error);
        else copy.push(null);
        end(error || !chunks ? { kind: 'broken' } : { kind: 'whole', body: Buffer.concat(chunks) });
      });
    });
    source.resume();
    return { copy, recording, stopIfUnread };
  };
}
