const MAX_COOKIES = 24;
const MAX_COOKIE_LENGTH = 2048;

/** The cookies that sites set during one request's fetches. Each goes back only to the host that set it. */
export class CookieJar {
  readonly #cookies = new Map<string, { host: string; pair: string; secure: boolean }>();

  keep({ host }: URL, setCookie: string | string[] | undefined): void {
    for (const line of [setCookie ?? []].flat()) {
      const [pair = '', ...attributes] = line.split(';').map((part) => part.trim());
      const key = `${host} ${pair.split('=', 1)[0]}`;
      this.#cookies.delete(key);
      if (!pair.includes('=') || attributes.some((each) => /^max-age=(0+$|-)/i.test(each))) continue;
      if (this.#cookies.size < MAX_COOKIES && pair.length <= MAX_COOKIE_LENGTH)
        this.#cookies.set(key, { host, pair, secure: attributes.some((each) => /^secure$/i.test(each)) });
    }
  }

  headersFor(url: URL): { cookie?: string } {
    const pairs = [...this.#cookies.values()]
      .filter(({ host, secure }) => host === url.host && (!secure || url.protocol === 'https:'))
      .map(({ pair }) => pair);
    return pairs.length > 0 ? { cookie: pairs.join('; ') } : {};
  }
}
