import { shortPath } from '../config/diagnostics.ts';
import type { ConfigLocation, Report } from '../config/report.ts';
import { remembered } from '../core/remembered.ts';

interface Placement {
  file: string;
  firstLine: number;
  /**
   * The number of the expression's characters on each line. Whitespace is not counted, since YAML changes it.
   */
  lengths: number[];
}

const lengthOf = (text: string) => text.replace(/\s+/g, '').length;

/**
 * Where each expression is in the routes file. Kept outside the config, so that moving a route keeps its
 * cache keys.
 */
export class ExpressionLines {
  readonly #placements = new Map<string, Placement>();

  add(source: string, location: ConfigLocation): void {
    const [, route] = location.path;
    const { file, line: firstLine, column } = location.position(0);
    const lastLine = location.position(source.length).line;
    const lengths = Array.from({ length: lastLine - firstLine }, (_, index) =>
      lengthOf(location.origin.source.line(firstLine + index).slice(index === 0 ? column - 1 : 0)),
    );
    this.#placements.set(`${route} ${source}`, { file, firstLine, lengths });
  }

  /**
   * The `file:line` of the character before `position`, or of the expression's start if there is no position.
   */
  placeOf(route: string, source: string, position = 0): string {
    const placement = this.#placements.get(`${route} ${source}`);
    if (!placement) return 'the routes file';
    let line = placement.firstLine;
    let left = lengthOf(source.slice(0, position));
    for (const length of placement.lengths) {
      left -= length;
      if (left > 0) line++;
    }
    return `${shortPath(placement.file)}:${line}`;
  }
}

const byLoad = new WeakMap<Report, ExpressionLines>();

export function expressionLinesOf(report: Report): ExpressionLines {
  return remembered(byLoad, report, () => new ExpressionLines());
}
