import { isAbsolute, relative } from 'node:path';
import type { Diagnostic } from '../public/load.ts';

export type { Diagnostic };

/** A file's path from the current folder, if it lies within that. */
export function shortPath(file: string): string {
  const nearby = relative(process.cwd(), file);
  return nearby.startsWith('..') || isAbsolute(nearby) ? file : nearby;
}

export function formatDiagnostic({ file, line, column, message, hint, source }: Diagnostic): string {
  const lines = [`${shortPath(file)}:${line}:${column}: ${message}`];
  if (source) {
    lines.push(`  ${line} | ${source}`);
    if (column <= source.length + 1)
      lines.push(`  ${' '.repeat(String(line).length)} | ${'^'.padStart(column)}`);
  }
  if (hint) lines.push(`  ${hint}`);
  return lines.join('\n');
}

/** Everything that is wrong with a routes file or an environment file. The message is the whole report. */
export class ConfigError extends Error {
  readonly code = 'invalid_config';
  readonly diagnostics: Diagnostic[];

  constructor(diagnostics: Diagnostic[]) {
    super(diagnostics.map(formatDiagnostic).join('\n\n'));
    this.name = 'ConfigError';
    this.diagnostics = diagnostics;
  }
}

/** One value is wrong. The code that catches it adds the value's place in the file. */
export class ValueError extends Error {
  readonly hint: string | undefined;
  /** Where in the value's text the fault begins. */
  readonly offset: number | undefined;

  constructor(message: string, hint?: string, offset?: number) {
    super(message);
    this.hint = hint;
    this.offset = offset;
  }
}
