import type { Call, MaybePromise, Reply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { catchAllName, parsePattern } from '../../routing/pattern.ts';
import { noSuchImage } from './errors.ts';

export interface Original {
  /** Identifies the image. Two originals have the same key only if they have the same bytes. */
  key: string;
  read(): Promise<Buffer>;
}

export interface Source {
  /**
   * A value that changes when the call's image does, if the source can tell cheaply. Throws if the image is
   * missing.
   */
  version?(call: Call): MaybePromise<string>;
  /** Runs `work` on the call's image, and releases the image afterwards. */
  use(call: Call, work: (original: Original) => Promise<Reply>): Promise<Reply>;
}

/** Gives the decoded text of the route's catch-all. */
export function fileNameReader(route: RouteConfig): (call: Call) => string {
  const name = catchAllName(parsePattern(route.path)) ?? '';
  return (call) => String(call.verified.params[name] ?? '');
}

/** Splits a file name into segments. Throws if one could leave the folder or names a hidden file. */
export function safeSegments(file: string): string[] {
  const segments = file.split('/');
  if (/[\\\0]/.test(file) || segments.some((segment) => segment === '' || segment.startsWith('.'))) {
    throw noSuchImage();
  }
  return segments;
}
