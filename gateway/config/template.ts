import type { Placeholder, Template } from '../core/template.ts';
import { ValueError } from './diagnostics.ts';
import { suggest } from './suggest.ts';

const SCOPES = ['params', 'query', 'user', 'steps', 'item', 'body'] as const;
const MAX_NESTING = 8;
const LITERAL_HINT = 'For the characters themselves, write $${.';

/** What a reference says about a value that is missing or empty. At most one of the two is set. */
interface IfEmpty {
  /** The text after `:-`. It is only worked out if it is needed. */
  fallback?: () => string;
  /** The text after `:?`, which may be empty. */
  complaint?: string;
}

export interface Expander {
  /** The text for `${NAME}`. */
  variable(name: string, ifEmpty: IfEmpty, offset: number): string;
  /** Sees each per-request placeholder. Absent, placeholders are errors. */
  placeholder?(placeholder: Placeholder, offset: number): void;
}

/** Splits text into literal parts and placeholders. What a variable holds is literal, whatever it looks like. */
export function parseTemplate(text: string, expander: Expander, base = 0): Template {
  const parts: Template = [];
  const add = (literal: string) => {
    const last = parts.at(-1);
    if (typeof last === 'string') parts[parts.length - 1] = last + literal;
    else if (literal) parts.push(literal);
  };
  let done = 0;
  for (let start = text.indexOf('${'); start >= 0; start = text.indexOf('${', done)) {
    if (start > done && text[start - 1] === '$') {
      add(`${text.slice(done, start)}{`);
      done = start + 2;
      continue;
    }
    add(text.slice(done, start));
    const end = closingBrace(text, start, base);
    const part = readReference(text.slice(start + 2, end), expander, base + start);
    if (typeof part === 'string') add(part);
    else parts.push(part);
    done = end + 1;
  }
  add(text.slice(done));
  return parts;
}

/** Text with its variables filled in, where placeholders have no meaning. */
function expandText(text: string, { variable }: Expander, base = 0): string {
  return parseTemplate(text, { variable }, base).join('');
}

function closingBrace(text: string, start: number, base: number): number {
  let depth = 0;
  for (let index = start; index < text.length && depth <= MAX_NESTING; index++) {
    if (text[index] === '{') depth++;
    else if (text[index] === '}' && --depth === 0) return index;
  }
  throw new ValueError(
    depth > MAX_NESTING ? '"${" is nested too deeply' : '"${" is never closed',
    LITERAL_HINT,
    base + start,
  );
}

/** The first `:-` or `:?` ends the name, so a default may hold either. */
function splitReference(inner: string, expander: Expander, offset: number): IfEmpty & { name: string } {
  const split = inner.search(/:[-?]/);
  if (split < 0) return { name: inner.trim() };
  const name = inner.slice(0, split).trim();
  const text = inner.slice(split + 2);
  if (inner.startsWith(':?', split)) return { name, complaint: text.trim() };
  return { name, fallback: () => expandText(text, expander, offset + split + 4) };
}

function readReference(inner: string, expander: Expander, offset: number): string | Placeholder {
  const { name, ...ifEmpty } = splitReference(inner, expander, offset);
  const [head = '', ...rest] = name.split('.');
  const scope = SCOPES.find((known) => known === head);
  if (!scope) {
    if (/^[A-Za-z_]\w*$/.test(name)) return expander.variable(name, ifEmpty, offset);
    if (rest.length > 0 && /^\w+$/.test(head)) {
      const hint = head === 'env' ? 'A variable is written ${NAME}.' : suggest(head, SCOPES);
      throw new ValueError(`a placeholder cannot start with "${head}"`, hint, offset);
    }
    const forms = 'The forms are ${NAME}, ${NAME:-default}, ${NAME:?} and ${query.name}.';
    throw new ValueError('this is neither a variable nor a placeholder', `${forms} ${LITERAL_HINT}`, offset);
  }
  if (!expander.placeholder) {
    const hint =
      'Placeholders belong in the path, query and headers of a proxy or step, a step body and cache tags.';
    throw new ValueError(
      `\${${name}} changes with each request, but this value is fixed at load`,
      hint,
      offset,
    );
  }
  // Parameters are flat, so a dot is part of the name.
  const path = rest.length > 0 && (scope === 'params' || scope === 'query') ? [rest.join('.')] : rest;
  const malformed = scope === 'query' ? /^$|[\s${}]/ : /^$|[\s${}[\]]/;
  const needsName = scope !== 'item' && scope !== 'body';
  if ((needsName && path.length === 0) || path.some((key) => malformed.test(key) || key === '__proto__')) {
    const hint = `Write \${${scope}.name}; a list item is a number after a dot, as in results.0.id.`;
    throw new ValueError(`\${${name}} names nothing`, hint, offset);
  }
  const placeholder: Placeholder = { scope, path };
  if (ifEmpty.fallback) placeholder.fallback = ifEmpty.fallback();
  if (ifEmpty.complaint !== undefined) placeholder.required = true;
  if (ifEmpty.complaint) placeholder.detail = ifEmpty.complaint;
  expander.placeholder(placeholder, offset);
  return placeholder;
}
