import { isScalar, isSeq } from 'yaml';
import { isSecretName } from '../core/secret-names.ts';
import { type MarkTree, marksBelow } from './marks.ts';
import type { Path, Tree } from './yaml/tree.ts';

/** These take the name of a file, or what the file would hold. */
const PEM_KEYS = /^(ca|cert|key)$/;
const FILE_NAME = /^\S+\.\w{2,4}$/;
/** Below a parameter that is named like a secret, these hold what callers must send. */
const EXPECTED_VALUES = /^(enum|const|pattern|default|examples?)$/;

/** A range of offsets in the file's text. */
export type Span = readonly [start: number, end: number];

/** The span of the value that `message` is about, if that value is certainly no secret. */
export function showableSpan(tree: Tree, markTree: MarkTree, path: Path, message: string): Span | undefined {
  const { value, exact } = tree.find(path);
  if (!exact || !(isScalar(value) || isSeq(value)) || !value.range) return undefined;
  const items: unknown[] = isSeq(value) ? value.items : [value];
  const isShowable = (item: unknown) => {
    if (!isScalar(item)) return false;
    const text = item.source ?? '';
    // To star out what the message spells out would hide nothing.
    return message.includes(JSON.stringify(text)) || isPlainSetting(markTree, path, text);
  };
  return items.every(isShowable) ? [value.range[0], value.range[1]] : undefined;
}

/**
 * Whether the path ends at one of the format's own keys, which takes a single value and no secret. A value in
 * place of a whole mapping does not count, since `jwt: …` or `apiKey: …` may well be followed by the secret.
 */
function isPlainSetting(root: MarkTree, path: Path, text: string): boolean {
  const keys = path.filter((step) => typeof step === 'string');
  const key = keys.at(-1) ?? '';
  const holders = keys.slice(0, -1);
  const markTree = holders.reduce(marksBelow, root).below.get(key);
  if (!markTree || markTree.marks.isSecret || markTree.marks.isJson) return false;
  const isExpression = markTree.marks.asWritten && markTree.below.has('run');
  if (markTree.below.size > 0 && !isExpression) return false;
  if (PEM_KEYS.test(key)) return FILE_NAME.test(text);
  return !EXPECTED_VALUES.test(key) || !holders.some((name) => isSecretName(name, 'setting'));
}
