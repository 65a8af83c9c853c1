import { closest, suggest } from '../../config/suggest.ts';
import { remembered } from '../../core/remembered.ts';
import { fieldNames, inWords, MAX_DEPTH, subjectAt } from './findings.ts';
import { asJson } from './to-schema.ts';
import {
  type Alternative,
  isScalarType,
  isUnknown,
  mayBeNothing,
  type ObjectType,
  present,
  type Type,
  without,
} from './type.ts';
import { fieldOf } from './values.ts';

interface Contradiction {
  message: string;
  hint: string;
  /** The key in the shape that the warning points at. */
  key: string | undefined;
}

/** The pairs that have been compared already. Either type may be recursive, so no pair is compared twice. */
type Compared = Map<Alternative, Set<Alternative>>;

const contradiction = (fault: string, hint: string, key: string | undefined): Contradiction => ({
  message: `the shape ${fault}`,
  hint,
  key,
});

/**
 * Finds where a result cannot match `declared`. It is no contradiction to declare that an optional or
 * nullable value is always there.
 */
export function contradictions(
  result: Type,
  declared: Type,
  path: string[] = [],
  seen: Compared = new Map(),
): Contradiction[] {
  if (declared.some(isUnknown) || result.some(isUnknown)) return [];
  const values = without(result, 'nothing', 'null', 'infinite');
  const given = asJson(values.length > 0 ? values : result);
  // A list that may collapse into its only item is reported by `collapsingLists` instead.
  const collapses = result.some((one) => one.kind === 'list' && one.collapsesAt !== undefined);
  const faults = given.map((one) => {
    const candidates = declared.filter((other) => mayOverlap(one, other));
    if (candidates.length === 0) return [aboutKind([one], declared, path)];
    const each = candidates.map((other) => partsAgainst(one, other, path, seen));
    return each.some((found) => found.length === 0) ? [] : (each[0] ?? []);
  });
  if (collapses && faults.some((found) => found.length === 0)) return [];
  return faults.find((found) => found.length > 0) ?? [];
}

function mayOverlap(one: Alternative, other: Alternative): boolean {
  if (one.kind !== other.kind) return false;
  if (!isScalarType(one) || !isScalarType(other)) return true;
  return one.literal === undefined || other.literal === undefined || one.literal === other.literal;
}

function partsAgainst(one: Alternative, other: Alternative, path: string[], seen: Compared): Contradiction[] {
  const partners = remembered(seen, one, () => new Set());
  if (partners.has(other) || path.length > MAX_DEPTH) return [];
  partners.add(other);
  if (one.kind === 'object' && other.kind === 'object') return fieldsAgainst(one, other, path, seen);
  if (one.kind !== 'list' || other.kind !== 'list') return [];
  return contradictions(one.items(), other.items(), [...path, '*'], seen);
}

function fieldsAgainst(one: ObjectType, other: ObjectType, path: string[], seen: Compared): Contradiction[] {
  const undeclared = fieldNames([one]).filter((name) => !other.fields().has(name));
  const ofDeclared = [...other.fields()].flatMap(([name, declared]) => {
    const given = fieldOf(one, name);
    if (present(given).length > 0) return contradictions(given, present(declared), [...path, name], seen);
    if (mayBeNothing(declared)) return [];
    const near = closest(name, undeclared);
    const hint = near
      ? `Did you mean "${name}" for "${near}"?`
      : 'Add it to the shape, or take it out of "required".';
    return contradiction(
      `never gives ${subjectAt([...path, name])}, which "response" requires`,
      hint,
      near ?? path.at(-1),
    );
  });
  const forbidden =
    other.rest().length === 0 ? undeclared.filter((name) => present(fieldOf(one, name)).length > 0) : [];
  const ofForbidden = forbidden.map((name) => {
    const hint = suggest(name, fieldNames([other])) ?? 'Remove it.';
    return contradiction(`gives ${subjectAt([...path, name])}, which "response" does not allow`, hint, name);
  });
  return [...ofDeclared, ...ofForbidden];
}

function aboutKind(given: Type, declared: Type, path: string[]): Contradiction {
  const message = `gives ${inWords(given)} for ${subjectAt(path)}, where "response" has ${inWords(declared)}`;
  return contradiction(
    message,
    'Correct one of them, or remove "response" to have it inferred.',
    path.findLast((name) => name !== '*'),
  );
}
