/** Stateful parts, such as upstreams, that carry over a reload as long as their settings stay the same. */
export class Parts {
  readonly #own = new Map<string, unknown>();
  #inherited: Map<string, unknown> | undefined;

  constructor(previous: Parts | undefined) {
    this.#inherited = previous ? previous.#own : undefined;
  }

  get<T>(kind: string, settings: unknown, create: () => T): T {
    const key = JSON.stringify([kind, settings]);
    const part = this.#own.get(key) ?? this.#inherited?.get(key) ?? create();
    this.#own.set(key, part);
    // The cast is safe: each kind is made in one place, so a part that is found has the type that `create`
    // gives.
    return part as T;
  }

  /** Ends a reload. Returns the previous version's parts that were not carried over. */
  settle(): unknown[] {
    const left = [...(this.#inherited ?? [])].filter(([key]) => !this.#own.has(key));
    this.#inherited = undefined;
    return left.map(([, part]) => part);
  }
}
