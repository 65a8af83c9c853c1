import { basename, dirname } from 'node:path';
import { type ErrorCode, isGatewayError } from '../../core/errors.ts';
import { createFolderSource } from './folder.ts';
import type { Source } from './source.ts';

/** How long a fallback is cached. It is short, since the real picture may be there soon. */
const FALLBACK_TTL = 60_000;
const REASONS: Partial<Record<ErrorCode, string>> = { not_found: 'missing', unusable_image: 'unusable' };

const reasonFor = (error: unknown) => (isGatewayError(error) ? REASONS[error.code] : undefined);

/** Uses `file` in place of a source that is missing or unusable. Any other failure is still thrown. */
export function withFallback(source: Source, file: string, maxBytes: number): Source {
  const spare = createFolderSource(dirname(file), () => basename(file), maxBytes);
  const absent = (error: unknown) => (reasonFor(error) ? 'missing' : Promise.reject(error));
  return {
    version(call) {
      const version = source.version?.(call) ?? '';
      return version instanceof Promise ? version.catch(absent) : version;
    },
    async use(call, work) {
      try {
        return await source.use(call, work);
      } catch (error) {
        const reason = reasonFor(error);
        if (!reason) throw error;
        const reply = await spare.use(call, work);
        return {
          ...reply,
          headers: { ...reply.headers, 'x-postern-fallback': reason },
          maxTtl: FALLBACK_TTL,
        };
      }
    },
  };
}
