import { isScalar, isSeq } from 'yaml';
import type { Site } from './report.ts';
import type { Json } from './types.ts';
import type { Variables } from './variables.ts';
import type { Path } from './yaml/tree.ts';

/** Expressions are never expanded; templates are expanded later, when their placeholders can be checked. */
function staysAsWritten([section, name, key, inner, stepKey, stepInner]: Path): boolean {
  const isTemplate = (field: unknown) => field === 'path' || field === 'query' || field === 'headers';
  if (section === 'upstreams') return key === 'query' || key === 'headers';
  if (section === 'defaults') return name === 'cache' && key === 'tags';
  if (section !== 'routes') return false;
  if (key === 'proxy') return isTemplate(inner);
  if (key !== 'compose') return key === 'shape' || ((key === 'cache' || key === 'purge') && inner === 'tags');
  if (stepKey === 'cache') return stepInner === 'tags';
  return isTemplate(stepKey) || /^(body|form|forEach|require|when|failWhen)$/.test(String(stepKey));
}

function holdsJson([section, , key, inner, stepKey]: Path): boolean {
  if (section !== 'routes') return false;
  return (
    key === 'response' || (key === 'body' && inner === 'schema') || (key === 'compose' && stepKey === 'body')
  );
}

function holdsSecret([section, , , key]: Path): boolean {
  return section === 'auth' && (key === 'secret' || key === 'keys');
}

/** The file as plain data, with the environment filled in. */
export function toData(node: unknown, site: Site, variables: Variables): Json {
  const { tree } = site.report.source;
  const target = tree.follow(node);
  if (isSeq(target)) return target.items.map((item, index) => toData(item, site.at(index), variables));
  if (!isScalar(target)) {
    const entries = tree.entries(target);
    if (!entries) return null;
    const fields: Record<string, Json> = {};
    for (const [name, { value }] of entries) {
      if (site.path.length > 0 || !name.startsWith('x-'))
        fields[name] = toData(value, site.at(name), variables);
    }
    return fields;
  }

  const { value, source = '' } = target;
  if (value === null) return null;
  if (holdsSecret(site.path)) return variables.text(source, site, 'secret');
  if (typeof value === 'boolean' || (typeof value === 'number' && Number.isFinite(value))) {
    // YAML reads 007 and 1.10 as numbers. They stay as spelled until a key asks for a number.
    return String(value) === source || holdsJson(site.path) ? value : source;
  }
  if (/^[“‘„].*[”’“]$/s.test(source) && target.type === 'PLAIN') {
    site.error('curly quotes are not YAML quotes', 'Use straight quotes: "text".');
    site.markBroken();
  }
  return source.includes('${') && !staysAsWritten(site.path) ? variables.text(source, site, 'plain') : source;
}
