import { shortPath } from '../config/diagnostics.ts';
import type { Report, Site } from '../config/report.ts';
import { remembered } from '../core/remembered.ts';

interface Placement {
  file: string;
  firstLine: number;
  /** How many of the expression's characters stand on each line. Spaces do not count, since YAML changes them. */
  lengths: number[];
}

const lengthOf = (text: string) => text.replace(/\s+/g, '').length;

/** Where each expression stands in the routes file. It is no part of the config, so moving a route empties no cache. */
export class ExpressionLines {
  readonly #placements = new Map<string, Placement>();

  add(source: string, site: Site): void {
    const [, route] = site.path;
    const { file, line: firstLine, column } = site.position(0);
    const lastLine = site.position(source.length).line;
    const lengths = Array.from({ length: lastLine - firstLine }, (_, index) =>
      lengthOf(site.origin.source.line(firstLine + index).slice(index === 0 ? column - 1 : 0)),
    );
    this.#placements.set(`${route} ${source}`, { file, firstLine, lengths });
  }

  /** As `file:line`, for the character before `position`, or else for the expression's start. */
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
