import type { Place, PlaceClaim, Places } from './types.ts';

/** Counts requests under way in this process alone. It holds nothing for a group that has none. */
export class LocalPlaces implements Places {
  readonly #taken = new Map<string, number>();

  take({ group, limit }: PlaceClaim): Place | undefined {
    if ((this.#taken.get(group) ?? 0) >= limit) return undefined;
    this.#count(group, 1);
    let isHeld = true;
    return {
      release: () => {
        if (isHeld) this.#count(group, -1);
        isHeld = false;
      },
    };
  }

  #count(group: string, change: 1 | -1): void {
    const taken = (this.#taken.get(group) ?? 0) + change;
    if (taken === 0) this.#taken.delete(group);
    else this.#taken.set(group, taken);
  }
}
