import { Composer, type CST, isScalar, Lexer, LineCounter, Parser, type Scalar } from 'yaml';
import { explainErrors, oddSpaces } from './syntax.ts';
import { type Fault, MAX_DEPTH, offsetOf, type Path, Tree } from './tree.ts';

/** Which part of an entry to point at: its key, its value, or a place within the value's text. */
export type Aim = 'key' | 'value' | number;

/** The parser needs about a kilobyte for each value, so a small file of tiny values could fill the heap. */
const MAX_SEPARATORS = 500_000;
const MAX_SYNTAX_ERRORS = 1000;

/** The text of a routes file, parsed, and able to say where each value stands. */
export class Source {
  readonly tree: Tree;
  readonly faults: Fault[];
  /** False after a fault past which nothing can be read. */
  readonly isReadable: boolean;
  readonly #text: string;
  readonly #lines = new LineCounter();

  constructor(text: string, aliasedWeight = 0) {
    this.#text = text;
    this.#lines.addNewLine(0);
    // Every syntax error is an Error, and a file of junk has a great many.
    const traceLimit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    try {
      const { root, faults } = this.#parse();
      this.tree = new Tree(faults.length > 0 ? null : root, aliasedWeight);
      this.faults = [...faults, ...this.tree.faults];
      this.isReadable = faults.length === 0 && !this.tree.stopped;
    } finally {
      Error.stackTraceLimit = traceLimit;
    }
  }

  /** In bytes of UTF-8. */
  get size(): number {
    return Buffer.byteLength(this.#text);
  }

  #parse(): { root?: unknown; faults: Fault[] } {
    const text = this.#text;
    const refuse = (offset: number, message: string) => ({ faults: [{ offset, message }] });
    const separators = text.length - text.replace(/[,[{\n]|[-?:] /g, (mark) => mark.slice(1)).length;
    if (separators > Math.max(MAX_SEPARATORS, text.length / 6))
      return refuse(0, 'the file holds too many values for a routes file');

    const fence = text.search(/^```/m);
    if (fence >= 0) return refuse(fence, 'a Markdown code fence is not YAML: remove the ``` lines');

    const parser = new Parser(this.#lines.addNewLine);
    const tokens: CST.Token[] = [];
    for (const lexeme of new Lexer().lex(text)) {
      for (const token of parser.next(lexeme)) tokens.push(token);
      if (parser.stack.length > MAX_DEPTH)
        return refuse(parser.offset, `values are nested more than ${MAX_DEPTH} deep`);
    }
    tokens.push(...parser.end());

    const composer = new Composer({
      schema: 'core',
      resolveKnownTags: false,
      uniqueKeys: false,
      merge: false,
    });
    const documents = [...composer.compose(tokens, true, text.length)];
    const errors = documents.flatMap(({ errors, warnings }) => [
      ...errors,
      ...warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED'),
    ]);
    const faults = [
      ...oddSpaces(text),
      ...explainErrors(errors.slice(0, MAX_SYNTAX_ERRORS), text, (offset) => this.position(offset).line),
    ];
    // A "---" with nothing after it starts no document worth the name.
    const [first, second] = documents.filter(
      ({ contents }) => !isScalar(contents) || contents.value !== null,
    );
    if (second && faults.length === 0)
      return refuse(second.range[0], 'a routes file is one YAML document: remove this "---"');
    return { root: first?.contents, faults };
  }

  position(offset: number): { line: number; column: number } {
    const { line, col } = this.#lines.linePos(offset);
    return { line: Math.max(line, 1), column: Math.max(col, 1) };
  }

  lineStart(number: number): number {
    return this.#lines.lineStarts[number - 1] ?? 0;
  }

  line(number: number): string {
    const starts = this.#lines.lineStarts;
    return this.#text.slice(this.lineStart(number), starts[number]).split('\n', 1)[0]?.trimEnd() ?? '';
  }

  locate(path: Path, aim: Aim): number {
    const { key, value, exact } = this.tree.find(path);
    if (isScalar(value) && value.value !== null && aim !== 'key') {
      return exact && typeof aim === 'number' ? this.#within(value, aim) : offsetOf(value);
    }
    return offsetOf(key ?? value);
  }

  /** Folding and indentation only change white space, so the other characters can be paired up in order. */
  #within(scalar: Scalar, index: number): number {
    const [start = 0, end = 0] = scalar.range ?? [];
    const written = this.#text.slice(start, end);
    let next = scalar.type?.startsWith('BLOCK') ? written.indexOf('\n') : Number(scalar.type !== 'PLAIN');
    let found = 0;
    for (const character of String(scalar.value)
      .slice(0, index + 1)
      .replace(/\s/g, '')) {
      const at = written.indexOf(character, next);
      if (at < 0) break;
      [found, next] = [at, at + 1];
    }
    return start + found;
  }
}
