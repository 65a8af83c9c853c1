import { suggest } from '../../config/suggest.ts';
import type { Inferred } from './infer.ts';
import { type Alternative, isScalarType, isUnknown, type Type, without } from './type.ts';

/** Something in an expression that is most likely a mistake. */
export interface Finding {
  message: string;
  hint: string;
  /** The offset of the mistake in the expression's source. */
  offset: number;
}

/** A type may be recursive, so it is searched only this deep. */
export const MAX_DEPTH = 12;

/** A field name in a path that none of its possible sources has. */
export interface MissingName {
  name: string;
  offset: number;
  /** The objects and scalars that the name is read from. */
  sources: Type;
}

export function missingNames({ reads }: Inferred, source: string): MissingName[] {
  return [...reads].flatMap(([end, { name, sourceTypes }]) => {
    const sources = without([...sourceTypes], 'nothing', 'null');
    return isMissing(name, sources) ? { name, offset: startOf(name, end, source), sources } : [];
  });
}

export const isMissing = (name: string, sources: Type) =>
  sources.length > 0 && !sources.some((one) => mayHave(one, name));

function mayHave(one: Alternative, name: string): boolean {
  if (one.kind !== 'object') return isUnknown(one);
  if (one.fields().has(name)) return true;
  // An object whose schema lists no fields at all may have any.
  return one.isOpenByDefault ? one.fields().size === 0 : one.rest().length > 0;
}

function startOf(name: string, end: number, source: string): number {
  const isQuoted = /[`"']/.test(source.charAt(end - 1));
  return Math.max(0, end - name.length - (isQuoted ? 2 : 0));
}

export const fieldNames = (type: Type): string[] => [
  ...new Set(type.flatMap((one) => (one.kind === 'object' ? [...one.fields().keys()] : []))),
];

export function aboutMissingField({ name, offset, sources }: MissingName): Finding {
  const message = `there is no field "${name}" here`;
  const hint = suggest(name, fieldNames(sources)) ?? `It is read from ${inWords(sources)}. Remove it.`;
  return { message, hint, offset };
}

/** Finds variables that are used where they are not in scope, even if the expression binds them elsewhere. */
export function unboundVariables({ lookups }: Inferred): Finding[] {
  return [...lookups].flatMap(([end, { name, wasBound }]) => {
    if (wasBound) return [];
    const hint =
      'A variable lasts from its := to the end of the brackets around that. Bind it earlier, or further out.';
    return {
      message: `there is no variable $${name} here`,
      hint,
      offset: Math.max(0, end - name.length - 1),
    };
  });
}

/**
 * Finds the parts of a result that are a list when there are several items, but a plain value when there is
 * one.
 */
export function collapsingLists(result: Type): Finding[] {
  const findings: Finding[] = [];
  const seen = new Set<Alternative>();
  const visit = (type: Type, path: string[]) => {
    for (const one of type) {
      if (seen.has(one) || path.length > MAX_DEPTH) continue;
      const isUnchangedInput = 'origin' in one && one.origin;
      if (isUnchangedInput) continue;
      seen.add(one);
      if (one.kind === 'object') {
        for (const [name, field] of one.fields()) visit(field, [...path, name]);
        visit(one.rest(), [...path, '*']);
      }
      if (one.kind !== 'list') continue;
      if (one.collapsesAt !== undefined) findings.push(aboutCollapse(path, one.collapsesAt));
      visit(one.items(), path);
    }
  };
  visit(result, []);
  return findings;
}

export const subjectAt = (path: string[]) => (path.length > 0 ? `"${path.join('.')}"` : 'the result');

function aboutCollapse(path: string[], end: number): Finding {
  return {
    message: `${subjectAt(path)} may be one item or a list, depending on how many there are`,
    hint: 'Put it in [ ] to get a list always, or write (…)[0] for the first item.',
    offset: Math.max(0, end - 1),
  };
}

const WORDS: Record<string, string> = {
  string: 'text',
  number: 'a number',
  boolean: 'a boolean',
  object: 'an object',
  list: 'a list',
};

export function inWords(type: Type): string {
  const words = type.map((one) =>
    isScalarType(one) && one.literal !== undefined
      ? JSON.stringify(one.literal)
      : (WORDS[one.kind] ?? one.kind),
  );
  const distinct = [...new Set(words)];
  return [...distinct.slice(0, 8), ...(distinct.length > 8 ? ['…'] : [])].join(' or ') || 'no value';
}
