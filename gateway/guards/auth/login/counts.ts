export type LoginEvent = 'login' | 'refresh' | 'logout';

/** How logins, refreshes and logouts have ended in this process. It outlives reloads. */
export class LoginCounts {
  readonly #counts = new Map<string, number>();

  add(event: LoginEvent, auth: string, result: string): void {
    const key = `${event} ${auth} ${result}`;
    this.#counts.set(key, (this.#counts.get(key) ?? 0) + 1);
  }

  /** By event, auth entry and result, with spaces between. */
  snapshot(): Record<string, number> {
    return Object.fromEntries(this.#counts);
  }
}
