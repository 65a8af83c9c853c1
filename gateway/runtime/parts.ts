/** Parts of one kind, each made once for its settings, or taken over from the version before. */
export class Parts<T> {
  readonly #own = new Map<string, T>();
  #inherited: Map<string, T> | undefined;

  constructor(previous: Parts<T> | undefined) {
    this.#inherited = previous ? previous.#own : undefined;
  }

  get(settings: unknown, create: () => T): T {
    const key = JSON.stringify(settings);
    const part = this.#own.get(key) ?? this.#inherited?.get(key) ?? create();
    this.#own.set(key, part);
    return part;
  }

  /** Lets go of the version before, and returns the parts of it that were not taken over. */
  settle(): T[] {
    const left = [...(this.#inherited ?? [])].filter(([key]) => !this.#own.has(key));
    this.#inherited = undefined;
    return left.map(([, part]) => part);
  }
}
