import { isScalar, isSeq } from 'yaml';
import type { Json } from '../core/json.ts';
import { type MarkTree, marksBelow } from './marks.ts';
import type { ConfigLocation } from './report.ts';

/** The file as plain data, with the environment filled in. */
export function toData(node: unknown, location: ConfigLocation, markTree: MarkTree): Json {
  const { tree } = location.origin.source;
  const { variables } = location.report;
  const target = tree.follow(node);
  if (isSeq(target)) return target.items.map((item, index) => toData(item, location.at(index), markTree));
  if (!isScalar(target)) {
    const entries = tree.entries(target);
    if (!entries) return null;
    const fields: Record<string, Json> = {};
    for (const [name, { value }] of entries) {
      if (location.path.length > 0 || !name.startsWith('x-'))
        fields[name] = toData(value, location.at(name), marksBelow(markTree, name));
    }
    return fields;
  }

  const { value, source = '' } = target;
  if (value === null) return null;
  if (markTree.marks.isSecret) return variables.text(source, location, 'secret');
  if (typeof value === 'boolean' || (typeof value === 'number' && Number.isFinite(value))) {
    // YAML reads 007 and 1.10 as numbers. They stay as spelled until a key asks for a number.
    return String(value) === source || markTree.marks.isJson ? value : source;
  }
  if (/^[“‘„].*[”’“]$/s.test(source) && target.type === 'PLAIN') {
    location.error('curly quotes are not YAML quotes', 'Use straight quotes: "text".');
    location.markBroken();
  }
  return source.includes('${') && !markTree.marks.asWritten
    ? variables.text(source, location, 'plain')
    : source;
}
