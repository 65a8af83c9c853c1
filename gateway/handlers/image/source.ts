import type { Call, MaybePromise, Reply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { catchAllName, parsePattern } from '../../routing/pattern.ts';
import { noSuchImage } from './errors.ts';

export interface Original {
  /** Equal for two originals only if they have the same bytes. */
  key: string;
  read(): Promise<Buffer>;
}

export interface Source {
  /** Changes when the call's image does, for a source that can tell cheaply. Throws if it is missing. */
  stamp?(call: Call): MaybePromise<string>;
  /** Lends the call's image to `work`. */
  use(call: Call, work: (original: Original) => Promise<Reply>): Promise<Reply>;
}

/** Gives the decoded text of the route's catch-all. */
export function fileNameReader(route: RouteConfig): (call: Call) => string {
  const name = catchAllName(parsePattern(route.path)) ?? '';
  return (call) => String(call.verified.params[name] ?? '');
}

/** The segments of a file name that cannot climb, and that names nothing hidden. */
export function safeSegments(file: string): string[] {
  const segments = file.split('/');
  if (/[\\\0]/.test(file) || segments.some((segment) => segment === '' || segment.startsWith('.'))) {
    throw noSuchImage();
  }
  return segments;
}
