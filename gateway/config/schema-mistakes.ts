import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import type { Json } from '../core/json.ts';
import type { Diagnostic } from './diagnostics.ts';

/** Something in a schema or an OpenAPI file that is ignored, and was probably meant to count. */
export interface SchemaMistake {
  file: string;
  /** The object that has `key`. */
  holder: Json | undefined;
  key: string;
  message: string;
  hint?: string | undefined;
  /** Set where validation means the same without it. */
  isAnnotation?: true;
}

/** The mistakes of one file, each with its line. `document` is what `text` was parsed into. */
export function locateMistakes(mistakes: SchemaMistake[], text: string, document: Json): Diagnostic[] {
  const lineCounter = new LineCounter();
  const tree = parseDocument(text, { lineCounter, uniqueKeys: false });
  const wanted = new Set(mistakes.map(({ holder }) => holder));
  const nodes = new Map<Json | undefined, unknown>();
  const pending: [Json, unknown][] = [[document, tree.contents]];
  for (const [value, node] of pending) {
    if (typeof value !== 'object' || value === null) continue;
    if (wanted.has(value) && !nodes.has(value) && isMap(node)) nodes.set(value, node);
    for (const [key, inner] of childrenOf(node)) {
      const child = Array.isArray(value) ? value[Number(key)] : value[key];
      if (child !== undefined) pending.push([child, inner]);
    }
  }
  return mistakes
    .map(({ file, holder, key, message, hint }) => {
      const node = nodes.get(holder);
      const written = isMap(node) ? node.items.find((pair) => keyOf(pair.key) === key)?.key : undefined;
      const place = written ?? node;
      const { line, col } = lineCounter.linePos((isNode(place) && place.range?.[0]) || 0);
      return { file, line, column: col, message, hint };
    })
    .sort((a, b) => a.line - b.line);
}

const keyOf = (node: unknown) => String(isScalar(node) ? node.value : '');

function childrenOf(node: unknown): [string, unknown][] {
  if (isMap(node)) return node.items.map(({ key, value }) => [keyOf(key), value]);
  return isSeq(node) ? Object.entries(node.items) : [];
}
