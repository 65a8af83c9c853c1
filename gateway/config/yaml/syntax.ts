import type { YAMLError } from 'yaml';
import type { Fault } from './tree.ts';

const QUOTE_IT = 'If this is text, put it in quotes.';
const ALIGN = 'Keys of one mapping start in the same column.';

type Explanation = [message: string, hint?: string];

const TAB: Explanation = ['a tab is used to indent', 'Indent with spaces.'];

const EXPLANATIONS: Partial<Record<YAMLError['code'], Explanation>> = {
  TAB_AS_INDENT: TAB,
  BLOCK_AS_IMPLICIT_KEY: [
    'a key cannot start here',
    'Give each key its own line, and quote text that contains ": ".',
  ],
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
};

const fault = (offset: number, [message, hint]: Explanation): Fault => ({ offset, message, hint });

/** Text pasted from a web page is often indented with spaces that YAML reads as letters. */
export function oddSpaces(text: string): Fault[] {
  return [...text.matchAll(/^ *(?:[\w-]+:)?[\u00A0\u2000-\u200B\u202F\u3000\uFEFF]/gm)].map((match) =>
    fault(match.index + match[0].length - 1, [
      'this is a no-break or other special space, which YAML does not read as a space',
      'Replace it with a plain space.',
    ]),
  );
}

/** The parser's errors in plain words. One mistake causes many, so each line gets only one. */
export function explainErrors(
  errors: YAMLError[],
  text: string,
  lineOf: (offset: number) => number,
): Fault[] {
  const faults = new Map<number, Fault>();
  const runOns = new Set(
    errors.filter(({ code }) => code === 'MULTILINE_IMPLICIT_KEY').map(({ pos }) => pos[0]),
  );
  for (const error of errors) {
    if (error.code === 'BLOCK_AS_IMPLICIT_KEY' && runOns.has(error.pos[0])) continue;
    const unquoted = unquotedBracket(error, text);
    const isEcho = faults.size > 0 && /in YAML (stream|document)/.test(error.message);
    const found = unquoted ?? (isEcho ? undefined : explain(error, text));
    if (!found) continue;
    const line = lineOf(found.offset);
    const earlier = faults.get(line);
    if (!earlier || (unquoted && !earlier.message.includes('needs quotes'))) faults.set(line, found);
  }
  // Once a tab has shifted a block, the other complaints are about that.
  const tabs = [...faults.values()].filter(({ message }) => message === TAB[0]);
  return tabs.length > 0 ? tabs : [...faults.values()];
}

function unquotedBracket({ pos: [offset] }: YAMLError, text: string): Fault | undefined {
  const around = text.slice(Math.max(0, offset - 1), offset + 1);
  if (around === '${') {
    return fault(offset - 1, [
      '${…} needs quotes inside { } or [ ]',
      'Put the whole value in quotes, as in "${NAME}".',
    ]);
  }
  if (around !== '/[') return undefined;
  return fault(offset, [
    'a path with [ ] needs quotes inside { }',
    'Put the whole path in quotes, as in "/a/[id]".',
  ]);
}

function explain({ code, pos: [start, end], message }: YAMLError, text: string): Fault {
  // A key that is indented too far is read as more of the value above it, which the parser then blames.
  const blamed = text.slice(start, end);
  const startsValue = /: +$/.test(text.slice(Math.max(0, start - 100), start));
  if (startsValue && blamed.includes('\n') && code.endsWith('IMPLICIT_KEY')) {
    return fault(end - blamed.slice(blamed.lastIndexOf('\n')).trimStart().length, [
      'this line is indented too far',
      ALIGN,
    ]);
  }
  // After a colon the parser quotes the file, which may hold a secret there.
  return fault(start, EXPLANATIONS[code] ?? [`invalid YAML: ${message.replace(/(?<=\w): .*/s, '')}`]);
}
