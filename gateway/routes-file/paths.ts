import type { ConfigLocation } from '../config/report.ts';
import { isWithin } from '../http/url-parts.ts';
import { type Segment, shapeOf } from '../routing/pattern.ts';

/** Which route answers each path and method, to find the ones that would never be reached. */
export class PathTable {
  readonly #owners = new Map<string, string>();

  readonly #reserved = new Map<string, string>();

  reserve(path: string, owner: string): void {
    this.#reserved.set(path, owner);
  }

  claim(route: string, segments: Segment[], methods: string[], location: ConfigLocation): void {
    const shape = shapeOf(segments);
    const path = location.at('path');
    const owner = this.#reserved.get(shape);
    if (shape === '/health' || isWithin(shape, '/_gateway'))
      path.error("/health and /_gateway/* are the gateway's own paths", 'Choose another path.');
    if (owner) path.error(`this path belongs to ${owner}`, 'Change it, or that login\'s "path".');
    if (location.at('methods').broken) return;
    const taken = methods.find((method) => this.#owners.has(`${method} ${shape}`));
    if (taken) {
      const other = this.#owners.get(`${taken} ${shape}`);
      const hint = `Change the path, or give the two routes different methods${taken === 'HEAD' ? ' (GET brings HEAD)' : ''}.`;
      const otherLocation = location.parent.at(other ?? '', 'path');
      const where = otherLocation.origin === location.origin ? '' : ` in ${otherLocation.describePlace()}`;
      path.error(`clashes with the route "${other}"${where}: both match the same ${taken} requests`, hint);
    } else for (const method of methods) this.#owners.set(`${method} ${shape}`, route);
  }
}
