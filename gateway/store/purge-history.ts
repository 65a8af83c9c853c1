import { LRUCache } from 'lru-cache';
import { EVERYTHING, type PurgeMark, type Purges } from './types.ts';

/** How many subjects are remembered by name, here and in Redis. */
export const MAX_SUBJECTS = 50_000;

const NEVER: PurgeMark = { local: 0, shared: 0 };

const latest = (a: PurgeMark, b: PurgeMark): PurgeMark => ({
  local: Math.max(a.local, b.local),
  shared: Math.max(a.shared, b.shared),
});

/** The purges that this node knows of. Without Redis, that is all of them. */
export class PurgeHistory implements Purges {
  mark: Readonly<PurgeMark> = NEVER;
  #everything = NEVER;
  readonly #subjects = new LRUCache<string, PurgeMark>({
    max: MAX_SUBJECTS,
    // Forgetting a purge would bring its entries back. So an eviction purges everything older than that purge.
    dispose: (purged, _subject, reason) => {
      if (reason === 'evict') this.#everything = latest(this.#everything, purged);
    },
  });

  purgedSince(clock: keyof PurgeMark, position: number, subjects: readonly string[]): boolean {
    if (position >= this.mark[clock]) return false;
    if (this.#everything[clock] > position) return true;
    return subjects.some((subject) => (this.#subjects.peek(subject) ?? NEVER)[clock] > position);
  }

  lastPositionOf(subjects: readonly string[]): number {
    const positions = subjects.map((subject) => this.#subjects.peek(subject)?.shared ?? 0);
    return Math.max(this.#everything.shared, ...positions);
  }

  catchUp(): undefined {}

  async purge(subjects: readonly string[]): Promise<boolean> {
    for (const subject of subjects) this.learn(subject);
    return true;
  }

  /** Records a purge that is new to this node. `shared` is its position in Redis's log, if it has one yet. */
  learn(subject: string, shared = 0): void {
    this.#note(subject, { local: this.mark.local + 1, shared });
  }

  /** Advances the mark without naming a subject, so that code which watches the mark knows of unread purges. */
  advance(): void {
    this.mark = { ...this.mark, local: this.mark.local + 1 };
  }

  /** Records the position in Redis's log of a purge that this node has published. */
  setPosition(subject: string, shared: number): void {
    this.#note(subject, { local: 0, shared });
  }

  #note(subject: string, purged: PurgeMark): void {
    this.mark = latest(this.mark, purged);
    if (subject === EVERYTHING) this.#everything = latest(this.#everything, purged);
    else this.#subjects.set(subject, latest(this.#subjects.peek(subject) ?? NEVER, purged));
  }
}
