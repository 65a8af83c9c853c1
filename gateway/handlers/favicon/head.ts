import { TextDecoder } from 'node:util';
import { Parser } from 'htmlparser2';

export type Attributes = Record<string, string | undefined>;

/** The deepest nesting that is parsed. The parser's work grows with the depth, and browsers stop here too. */
const MAX_DEPTH = 512;
const MAX_LINKS = 64;
/** Elements whose links do not apply to the page. */
const INERT = new Set(['template', 'noscript', 'svg', 'math']);
const BYTE_ORDER_MARKS = { efbbbf: 'utf-8', fffe: 'utf-16le', feff: 'utf-16be' };

/** Collects the icon and manifest links of a page from its bytes as they arrive. */
export class HeadReader {
  links: Attributes[] = [];
  base: string | undefined;
  /** Where a `<meta http-equiv="refresh">` leads. */
  refresh: string | undefined;
  /**
   * Whether reading can stop. That may be after the head, since a streaming framework may put links in the
   * body.
   */
  done = false;
  #decoder: TextDecoder;
  #parser = this.#createParser();
  /** The bytes read so far, kept while a `<meta>` tag may still declare another encoding. */
  #undecided: Buffer[] | undefined;
  #declared: TextDecoder | undefined;
  #started = false;

  constructor(contentType: string | undefined) {
    const stated = decoderFor(charsetIn(contentType));
    this.#decoder = stated ?? new TextDecoder();
    this.#undecided = stated ? undefined : [];
  }

  write(chunk: Buffer): void {
    if (!this.#started) this.#honourByteOrderMark(chunk);
    this.#started = true;
    this.#undecided?.push(chunk);
    this.#parser.write(this.#decoder.decode(chunk, { stream: true }));
    if (!this.#undecided || !this.#declared) return;

    const read = this.#undecided;
    this.#undecided = undefined;
    // UTF-8 needs no second reading, and a page whose declaration was readable as ASCII cannot really be
    // UTF-16.
    if (this.#declared.encoding.startsWith('utf-')) return;
    this.#decoder = this.#declared;
    this.#parser = this.#createParser();
    this.links = [];
    this.base = undefined;
    this.refresh = undefined;
    this.done = false;
    this.write(Buffer.concat(read));
  }

  #honourByteOrderMark(chunk: Buffer): void {
    const start = chunk.toString('hex', 0, 3);
    const encoding = Object.entries(BYTE_ORDER_MARKS).find(([mark]) => start.startsWith(mark))?.[1];
    if (!encoding) return;
    this.#decoder = new TextDecoder(encoding);
    this.#undecided = undefined;
  }

  #createParser(): Parser {
    let depth = 0;
    let inert = 0;
    let isPastHead = false;
    const finish = () => {
      this.done = true;
      parser.pause();
    };
    // After the head, stop at the end of the first group of icon links.
    const passTag = (name: string, endsHead: boolean) => {
      isPastHead ||= endsHead && inert === 0;
      const isAmongLinks = name === 'link' || name === 'meta';
      if (isPastHead && !isAmongLinks && this.links.some(({ rel = '' }) => /icon/i.test(rel))) finish();
    };
    const parser: Parser = new Parser({
      onopentag: (name, attributes) => {
        passTag(name, name === 'body');
        if (++depth > MAX_DEPTH) finish();
        else if (INERT.has(name)) inert++;
        else if (inert === 0) this.#note(name, attributes);
      },
      onclosetag: (name) => {
        depth--;
        if (INERT.has(name)) inert--;
        passTag(name, name === 'head');
      },
    });
    return parser;
  }

  #note(name: string, attributes: Attributes): void {
    if (name === 'base') this.base ??= attributes.href;
    if (name === 'link' && /icon|manifest/i.test(attributes.rel ?? '') && this.links.length < MAX_LINKS) {
      this.links.push(attributes);
    }
    if (name === 'meta') {
      const equivalent = attributes['http-equiv']?.toLowerCase();
      const isContentType = equivalent === 'content-type';
      if (equivalent === 'refresh')
        this.refresh ??= /^[\d.\s]+[;,]\s*(?:url\s*=\s*)?['"]?([^'"]+)/i.exec(attributes.content ?? '')?.[1];
      this.#declared ??= decoderFor(isContentType ? charsetIn(attributes.content) : attributes.charset);
    }
  }
}

function charsetIn(contentType: string | undefined): string | undefined {
  return /charset=["']?([\w:.-]+)/i.exec(contentType ?? '')?.[1];
}

function decoderFor(label: string | undefined): TextDecoder | undefined {
  try {
    return label ? new TextDecoder(label) : undefined;
  } catch {
    return undefined;
  }
}
