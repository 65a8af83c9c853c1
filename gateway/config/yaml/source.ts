import { isScalar, LineCounter, parseDocument, type Scalar, type YAMLError } from 'yaml';
import { type Fault, offsetOf, type Path, Tree } from './tree.ts';

/** Which part of an entry to point at: its key, its value, or a place within the value's text. */
export type Aim = 'key' | 'value' | number;

const QUOTE_IT = 'If this is text, put it in quotes.';
const ALIGN = 'Keys of one mapping start in the same column, and text that contains ": " needs quotes.';

const EXPLANATIONS: Partial<Record<YAMLError['code'], [message: string, hint?: string]>> = {
  TAB_AS_INDENT: ['a tab is used to indent', 'Indent with spaces.'],
  MULTIPLE_DOCS: ['a second YAML document starts here', 'A routes file is one document: remove this "---".'],
  BLOCK_AS_IMPLICIT_KEY: ['a key cannot start here', ALIGN],
  MULTILINE_IMPLICIT_KEY: [
    'this is not a "key: value" line',
    'Check its indentation, and that a space follows the colon.',
  ],
  BAD_DQ_ESCAPE: [
    'this backslash escape is not valid in double quotes',
    'Use single quotes, or double the backslash.',
  ],
  TAG_RESOLVE_FAILED: ['YAML tags are not supported', QUOTE_IT],
  BAD_SCALAR_START: ['a plain value cannot start with this character', QUOTE_IT],
  RESOURCE_EXHAUSTION: ['values are nested too deeply'],
};

/** The text of a routes file, parsed, and able to say where each value stands. */
export class Source {
  readonly tree: Tree;
  readonly faults: Fault[];
  readonly #text: string;
  readonly #lines = new LineCounter();

  constructor(text: string) {
    this.#text = text;
    const options = { lineCounter: this.#lines, prettyErrors: false, uniqueKeys: false, merge: false };
    const document = parseDocument(text, { ...options, schema: 'core', resolveKnownTags: false });
    const tags = document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED');
    const syntax = [...this.#oddIndents(), ...this.#explain([...document.errors, ...tags])];
    this.tree = new Tree(syntax.length > 0 ? null : document.contents);
    this.faults = [...syntax, ...this.tree.faults];
  }

  position(offset: number): { line: number; column: number } {
    const { line, col } = this.#lines.linePos(offset);
    return { line: Math.max(line, 1), column: Math.max(col, 1) };
  }

  line(number: number): string {
    const starts = this.#lines.lineStarts;
    return this.#text.slice(starts[number - 1] ?? 0, starts[number]).trimEnd();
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

  /** Text pasted from a web page is often indented with spaces that YAML reads as letters. */
  #oddIndents(): Fault[] {
    return [...this.#text.matchAll(/^ *(?:[\w-]+:)?[\u00A0\u2000-\u200B\u202F\u3000\uFEFF]/gm)].map(
      (match) => ({
        offset: match.index + match[0].length - 1,
        message: 'this is a no-break or other special space, which YAML does not read as a space',
        hint: 'Replace it with a plain space.',
        fatal: true,
      }),
    );
  }

  /** One slip sets off several complaints from the parser, so each line gets its first only. */
  #explain(errors: YAMLError[]): Fault[] {
    const faults = new Map<number, Fault>();
    for (const { code, pos, message: original } of errors) {
      const [offset] = pos;
      const { line } = this.position(offset);
      if (
        this.#text[offset] === '{' &&
        this.#text[offset - 1] === '$' &&
        !faults.get(line)?.message.includes('${')
      ) {
        const hint = 'Put the whole value in quotes, as in "${NAME}".';
        faults.set(line, {
          offset: offset - 1,
          message: '${…} needs quotes inside { } or [ ]',
          hint,
          fatal: true,
        });
      } else if (!faults.has(line)) {
        // After a colon the parser quotes the file, which may hold a secret there.
        const [message, hint] = EXPLANATIONS[code] ?? [
          `invalid YAML: ${original.replace(/(?<=\w): .*/s, '')}`,
        ];
        faults.set(line, { offset, message, hint, fatal: true });
      }
    }
    return [...faults.values()];
  }
}
