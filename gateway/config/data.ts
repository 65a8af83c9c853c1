import { isScalar, isSeq } from 'yaml';
import type { Json } from '../core/json.ts';
import { type Plan, planBelow } from './marks.ts';
import type { ConfigLocation } from './report.ts';

/** The file as plain data, with the environment filled in. */
export function toData(node: unknown, site: ConfigLocation, plan: Plan): Json {
  const { tree } = site.origin.source;
  const { variables } = site.report;
  const target = tree.follow(node);
  if (isSeq(target)) return target.items.map((item, index) => toData(item, site.at(index), plan));
  if (!isScalar(target)) {
    const entries = tree.entries(target);
    if (!entries) return null;
    const fields: Record<string, Json> = {};
    for (const [name, { value }] of entries) {
      if (site.path.length > 0 || !name.startsWith('x-'))
        fields[name] = toData(value, site.at(name), planBelow(plan, name));
    }
    return fields;
  }

  const { value, source = '' } = target;
  if (value === null) return null;
  if (plan.marks.isSecret) return variables.text(source, site, 'secret');
  if (typeof value === 'boolean' || (typeof value === 'number' && Number.isFinite(value))) {
    // YAML reads 007 and 1.10 as numbers. They stay as spelled until a key asks for a number.
    return String(value) === source || plan.marks.isJson ? value : source;
  }
  if (/^[“‘„].*[”’“]$/s.test(source) && target.type === 'PLAIN') {
    site.error('curly quotes are not YAML quotes', 'Use straight quotes: "text".');
    site.markBroken();
  }
  return source.includes('${') && !plan.marks.asWritten ? variables.text(source, site, 'plain') : source;
}
