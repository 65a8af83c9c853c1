import { createHash } from 'node:crypto';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { quickToken } from '../bench/postern.ts';
import { times } from './traffic.ts';

const words = (text) => text.split(' ');
const NUMBERS = words(
  '0 1 2 7 32 60 100 -1 1.5 1e9 0x10 007 4294967296 9007199254740993 1e999 NaN "5"',
).concat('9'.repeat(400), '');
const NAMES = words(
  'a b id n tag q size width height fit quality format token __proto__ constructor toString length',
);
const MARKS = [...'"\'\\,;=:*%&+?#/.-_~()[]{}$@|^`', '\xe9', '\xff', '\xe6\x97\xa5', '${user.sub}', '${'];
const ESCAPES = words(
  '%2e %2e%2e .. %2f %5c %00 %0d%0a %20 %25 %252e %ff %c0%af %ed%a0%80 %e2%80%ae %F0%9F%98%80 %E6%97%A5 %2 %zz ..; //',
);
const DATES = [
  'Sun, 06 Nov 1994 08:49:37 GMT',
  'Fri, 01 Jan 2100 00:00:00 GMT',
  'Sunday, 06-Nov-94 08:49:37 GMT',
  'Sun Nov  6 08:49:37 1994',
  'Mon, 99 Foo 99999 25:61:61 GMT',
  'Sat, 13 Sep 275760 00:00:01 GMT',
  '0',
  '-1',
];
const DIRECTIVES = words(
  'max-age s-maxage max-stale min-fresh stale-while-revalidate stale-if-error no-cache no-store private public must-revalidate only-if-cached no-transform immutable',
);
const HEADER_NAMES = words(
  'accept accept-encoding Accept-Language cookie authorization range content-type x-forwarded-for host te upgrade close keep-alive etag vary date * __proto__ constructor',
);
const TYPES = words(
  'application/json application/problem+json text/html text/html;charset=utf-16 text/html;charset=x text/plain text/event-stream image/png image/webp image/avif image/* */* multipart/form-data',
);
const CODINGS = words('gzip br deflate identity zstd x-gzip GZIP * __proto__');
const ADDRESSES = words(
  '127.0.0.1 127.9.8.7 127.9.8.7:80 127.1 0177.0.0.1 127.0.0.256 ::1 [::1]:80 ::1%lo ::ffff:127.9.8.7 ::ffff:7f09:807 ::: unknown',
);
const STATUSES = [
  201, 203, 204, 205, 206, 226, 299, 300, 301, 302, 304, 307, 308, 400, 401, 404, 407, 410, 416, 421, 429,
  501, 502, 503, 599, 600, 999, 99,
];
const ENCODERS = { gzip: gzipSync, br: brotliCompressSync, deflate: deflateSync };

/** Values that are nearly right, from a seed. Whatever can be followed as a URL stays on `site`. */
export class Generator {
  #state;

  constructor(seed, site) {
    this.#state = createHash('sha256').update(seed).digest().readUInt32BE() || 1;
    this.site = site;
  }

  below(bound) {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 0) % bound;
  }

  chance = (percent) => this.below(100) < percent;
  pick = (items) => items[this.below(items.length)];
  some = (make, most = 3) => times(1 + this.below(most), make);
  number = () => this.pick(NUMBERS);
  date = () => this.pick(DATES);
  junk = () => this.some(() => this.pick(this.pick([NAMES, NAMES, MARKS, ESCAPES, NUMBERS])), 4).join('');
  list = (make) =>
    this.some(() => (this.chance(10) ? this.junk() : make())).join(this.pick([', ', ',', ' ,\t,']));
  weighted = (items) => this.list(() => this.pick(items) + (this.chance(40) ? `;q=${this.number()}` : ''));
  directives = () =>
    this.list(() => this.pick(DIRECTIVES) + this.pick(['', `=${this.number()}`, '=60', '="a, b"']));
  etag = () => this.pick(['"a"', 'W/"a"', '*', '"', 'a', '"a-gzip"', '"\xe9"']);
  /** Each start has already ended the host, so no junk after it can name another. */
  relative = () => this.pick(['/p/', './', '?', '#']) + this.pick(['a', 'icon', this.junk()]);
  reference = () => (this.chance(50) ? `${this.site}/` : '') + this.relative();

  /** Each entry of `makers` with the given chance, as [name, value]. */
  headers(makers, percent) {
    return Object.entries(makers).flatMap(([name, make]) => (this.chance(percent) ? [[name, make()]] : []));
  }

  value(depth = 0) {
    const kind = this.below(depth > 2 ? 3 : 5);
    if (kind === 3) return this.some(() => this.value(depth + 1));
    if (kind === 4) return Object.fromEntries(this.some(() => [this.pick(NAMES), this.value(depth + 1)]));
    return [
      this.junk(),
      this.pick([0, 7, -1, 1e308, 0.5]),
      this.pick([null, true, '', '..', '\ud800', '日本', '\r\n', []]),
    ][kind];
  }

  json() {
    return JSON.stringify(
      this.chance(60) ? { id: this.value(2), list: this.some(() => this.value(2)) } : this.value(),
    );
  }

  damaged(bytes) {
    const copy = Buffer.from(bytes);
    for (let left = this.below(4); left >= 0 && copy.length > 0; left--)
      copy[this.below(copy.length)] = this.below(256);
    return this.chance(30) ? copy.subarray(0, this.below(copy.length + 1)) : copy;
  }

  token(claims) {
    const extra = this.chance(40)
      ? { [this.pick([...NAMES, 'exp', 'nbf', 'sub', 'scope'])]: this.value(1) }
      : {};
    const token = quickToken({ exp: 4_000_000_000, ...claims, ...extra });
    return this.chance(85)
      ? token
      : this.pick([this.junk(), token.slice(0, this.below(token.length)), `${token}.`]);
  }

  segment = () => (this.chance(60) ? this.pick(['a', 'b', `k${this.below(300)}`]) : this.junk());
  query = () =>
    this.some(
      () =>
        `${this.pick(NAMES)}${this.pick(['=', '=', '', '[]='])}${this.chance(50) ? this.number() : this.junk()}`,
    ).join('&');

  requestHeaders() {
    const span = () => `${this.pick(['', this.number()])}-${this.pick(['', this.number()])}`;
    return this.headers(
      {
        range: () => `${this.pick(['bytes=', 'bytes=', 'items=', ''])}${this.list(span)}`,
        'if-range': () => this.pick([this.etag(), this.date()]),
        'if-none-match': () => this.list(this.etag),
        'if-match': () => this.list(this.etag),
        'if-modified-since': this.date,
        'if-unmodified-since': this.date,
        'cache-control': this.directives,
        pragma: this.directives,
        accept: () => this.weighted(TYPES),
        'accept-encoding': () => this.weighted(CODINGS),
        'accept-language': () => this.weighted(['en', 'fr-CA', '*']),
        'x-forwarded-for': () => this.list(() => this.pick(ADDRESSES)),
        'x-forwarded-proto': () => this.list(() => 'https'),
        'x-forwarded-host': () => this.list(() => '127.0.0.1'),
        'x-request-id': this.junk,
        'cdn-loop': () => this.list(this.junk),
        origin: () => this.pick([this.site, 'null', this.junk()]),
        'access-control-request-method': () => this.pick(['POST', this.junk()]),
        'access-control-request-headers': () => this.list(() => this.pick(HEADER_NAMES)),
        'stripe-signature': () => this.list(() => `${this.pick(['t', 'v1'])}=${this.number()}`),
        cookie: () =>
          this.some(
            () => `${this.pick(['token', 'a', ''])}=${this.pick([this.junk(), this.token({ sub: 'a' })])}`,
          ).join('; '),
        connection: () => this.list(() => this.pick(HEADER_NAMES)),
        constructor: this.junk,
      },
      12,
    );
  }

  /** A whole HTTP reply. Only JSON and pictures are damaged, since damage to a link could change its host. */
  reply(path, pictures) {
    const kinds = {
      json: () => ['application/json', Buffer.from(this.json().padEnd(this.pick([0, 2000, 100_000])))],
      picture: () => ['image/png', this.pick(pictures)],
      page: () => ['text/html', Buffer.from(this.some(() => this.#tag()).join(''), 'latin1')],
      manifest: () => [
        'application/json',
        Buffer.from(
          JSON.stringify({ icons: this.some(() => ({ src: this.relative(), sizes: this.value() })) }),
        ),
      ],
    };
    const usual = /picture|icon/.test(path) ? 'picture' : path.includes('page') ? 'page' : 'json';
    const kind = this.chance(85) ? usual : this.pick(Object.keys(kinds));
    let [type, body] = kinds[kind]();
    if (kind === 'picture' ? this.chance(50) : kind === 'json' && this.chance(10)) body = this.damaged(body);
    const coding = this.chance(20) ? this.pick(Object.keys(ENCODERS)) : undefined;
    if (coding) body = ENCODERS[coding](body.subarray(0, 5000));
    const status = this.chance(70) ? 200 : this.pick(STATUSES);
    const headers = [
      ['content-type', this.chance(85) ? type : this.list(() => this.pick(TYPES))],
      ...(this.chance(85) ? [['content-length', this.chance(90) ? body.length : this.number()]] : []),
      ...(coding ? [['content-encoding', coding]] : []),
      ...(this.chance(50) ? [['cache-control', this.pick(['max-age=2', 'public, max-age=60'])]] : []),
      ...(this.chance(40) ? [['cache-control', this.directives()]] : []),
      ...(status >= 300 && status < 400 ? [['location', this.reference()]] : []),
      ...[15, 3].flatMap((percent) => this.#replyHeaders(percent)),
    ];
    const lines = headers.map(([name, value]) => `${name}: ${value}\r\n`).join('');
    return Buffer.concat([
      Buffer.from(`HTTP/1.1 ${status} Status\r\n${lines}connection: close\r\n\r\n`, 'latin1'),
      body,
    ]);
  }

  #tag() {
    const quoted = (text) => `"${text.replaceAll('"', '&quot;')}"`;
    const rel = this.pick(['icon', 'SHORTCUT ICON', 'apple-touch-icon', 'manifest']);
    const href = this.chance(85) ? this.relative() : `data:${this.junk()}`;
    return `<link rel="${rel}" sizes=${quoted(`${this.number()}x${this.number()}`)} href=${quoted(href)}>`;
  }

  #replyHeaders(percent) {
    const makers = {
      'cache-control': this.directives,
      'cdn-cache-control': this.directives,
      vary: () => this.list(() => this.pick(HEADER_NAMES)),
      age: this.number,
      expires: this.date,
      date: this.date,
      'last-modified': this.date,
      etag: this.etag,
      'retry-after': () => this.pick([this.number(), this.date()]),
      location: this.reference,
      'content-location': this.reference,
      link: () => this.list(() => `<${this.reference()}>; rel=${this.pick(['next', '"a, b"', '"'])}`),
      'content-range': () => `bytes ${this.number()}-${this.number()}/${this.number()}`,
      'content-disposition': () => `attachment; filename="${this.junk()}"`,
      'set-cookie': () => `a=${this.junk()}; Path=${this.junk()}`,
      'cache-status': this.junk,
      connection: () => this.list(() => this.pick(HEADER_NAMES)),
    };
    const rare = {
      'content-encoding': () => this.list(() => this.pick(CODINGS)),
      trailer: this.junk,
      constructor: this.junk,
    };
    return [...this.headers(makers, percent), ...this.headers(rare, 2)];
  }
}
