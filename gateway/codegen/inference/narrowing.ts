import { isPlainName, isUnmodified, type Node, type NodeOf } from '../../expression/syntax.ts';
import { type Context, typeOf } from './context.ts';
import {
  type Alternative,
  BOOLEAN,
  isScalarType,
  isUnknown,
  literal,
  mapType,
  NEVER,
  NOTHING,
  NULL,
  NUMBER,
  STRING,
  type Type,
  union,
} from './type.ts';
import { fieldOf, mayCountAs } from './values.ts';

/** Narrows one alternative of a type, given the outcome of a test. */
type Refine = (one: Alternative) => Type;

interface Fact {
  subject: Node;
  refine: Refine;
}

const keeping =
  (test: (one: Alternative) => boolean): Refine =>
  (one) =>
    test(one) ? [one] : NEVER;

const SIMPLE_TYPES = new Map([
  ['string', STRING],
  ['number', NUMBER],
  ['boolean', BOOLEAN],
  ['null', NULL],
]);

/** The name that `$type` returns for this alternative. */
export function typeName({ kind }: Alternative): string {
  if (kind === 'infinite') return 'number';
  return kind === 'list' ? 'array' : kind;
}

/** Returns the argument, if `node` calls the built-in function `name` with exactly one. */
function argumentOf(name: string, node: Node, { scope, inference }: Context): Node | undefined {
  if (node.type !== 'function' || !isUnmodified(node) || node.arguments.length !== 1) return undefined;
  const { procedure } = node;
  const isNamed = procedure.type === 'variable' && procedure.value === name && isUnmodified(procedure);
  return isNamed && !scope.find(name) && !inference.unstable.has(name) ? node.arguments[0] : undefined;
}

/** The facts that hold if `test` has evaluated to `truth`. */
function factsOf(test: Node, truth: boolean, context: Context): Fact[] {
  const [only, ...others] = test.type === 'block' && isUnmodified(test) ? test.expressions : [];
  if (only && others.length === 0) return factsOf(only, truth, context);

  const existing = argumentOf('exists', test, context);
  if (existing) {
    const refine = keeping(({ kind }) => kind === 'anything' || (kind !== 'nothing') === truth);
    return [{ subject: existing, refine }];
  }
  // `$not` of `nothing` is `nothing`, which is also false. So a false `$not(x)` does not prove that `x` is true.
  const negated = argumentOf('not', test, context);
  if (negated && truth) return factsOf(negated, false, context);
  if (negated && argumentOf('exists', negated, context)) return factsOf(negated, true, context);

  const own = { subject: test, refine: keeping((one) => mayCountAs(truth, one)) };
  return test.type === 'binary' && isUnmodified(test) ? [own, ...operandFacts(test, truth, context)] : [own];
}

function operandFacts(
  { value: operator, lhs, rhs }: NodeOf<'binary'>,
  truth: boolean,
  context: Context,
): Fact[] {
  if (operator === (truth ? 'and' : 'or')) return [lhs, rhs].flatMap((side) => factsOf(side, truth, context));
  if (operator === '=' || operator === '!=')
    return [
      ...equalityFacts(lhs, rhs, operator, truth, context),
      ...equalityFacts(rhs, lhs, operator, truth, context),
    ];
  if (!truth || !['<', '<=', '>', '>='].includes(operator)) return [];
  const refine = keeping(({ kind }) => kind !== 'nothing' && kind !== 'null');
  return [lhs, rhs].map((subject) => ({ subject, refine }));
}

function equalityFacts(
  subject: Node,
  other: Node,
  operator: string,
  truth: boolean,
  context: Context,
): Fact[] {
  if ((other.type !== 'string' && other.type !== 'value') || !isUnmodified(other)) return [];
  const { value } = other;
  const isEqual = (operator === '=') === truth;
  const typed = argumentOf('type', subject, context);

  const byType: Refine = (one) => {
    if (isUnknown(one)) {
      const named = isEqual ? SIMPLE_TYPES.get(String(value)) : undefined;
      return named ?? [one];
    }
    const hasThatType = typeName(one) === value;
    return hasThatType === isEqual ? [one] : NEVER;
  };
  const byValue: Refine = (one) => {
    const isOpen =
      isUnknown(one) || (isScalarType(one) && one.literal === undefined && one.kind === typeof value);
    if (isOpen) return isEqual ? literal(value) : [one];
    const isSame = isScalarType(one) ? one.literal === value : one.kind === 'null' && value === null;
    return isSame === isEqual ? [one] : NEVER;
  };
  // Both `=` and `!=` are false where a side is `nothing`.
  const refine: Refine = (one) => {
    const ifNothing = !truth && (one.kind === 'nothing' || one.kind === 'anything') ? NOTHING : NEVER;
    if (one.kind === 'nothing') return ifNothing;
    const ifPresent = typed ? byType(one) : byValue(one);
    return union(ifPresent, ifNothing);
  };
  return [{ subject: typed ?? subject, refine }];
}

/** Narrows the field at the path `names`. An object is dropped if that field has no possible type left. */
function refinedAt(type: Type, names: string[], refine: Refine): Type {
  const [name, ...rest] = names;
  return mapType(type, (one) => {
    // A path may collapse a sequence into its only item before the test sees it, so it cannot be narrowed.
    if (one.kind === 'list' && (one.form !== 'plain' || name !== undefined)) return [one];
    if (name === undefined) return refine(one);
    if (isUnknown(one)) return [one];
    if (one.kind !== 'object') return NOTHING.flatMap(refine).length > 0 ? [one] : NEVER;
    const field = refinedAt(fieldOf(one, name), rest, refine);
    if (field.length === 0) return NEVER;
    // An undeclared field is not added, or `postern check` could no longer warn that it is missing.
    if (!one.fields().has(name)) return [one];
    const fields = new Map(one.fields()).set(name, field);
    return [{ ...one, fields: () => fields }];
  });
}

/**
 * Applies a fact to a context, or returns undefined if the fact cannot hold. Only a variable or the input,
 * followed by plain field names, is narrowed.
 */
function withFact(context: Context, { subject, refine }: Fact): Context | undefined {
  const steps = subject.type === 'path' ? subject.steps : [subject];
  const [head] = steps;
  const variable = head?.type === 'variable' && isUnmodified(head) ? head.value : undefined;
  const after = steps.slice(variable === undefined ? 0 : 1);
  if (!isUnmodified(subject) || !after.every(isPlainName)) return context;
  const whole = variable ? context.scope.find(variable) : context.input;
  if (!whole || context.inference.unstable.has(variable ?? '')) return context;
  const type = refinedAt(
    whole,
    after.map(({ value }) => value),
    refine,
  );
  if (type.length === 0) return undefined;
  return variable
    ? { ...context, scope: context.scope.narrowed(variable, type) }
    : { ...context, input: type };
}

/** Narrows a context to where `test` has evaluated to `truth`. Returns undefined if that cannot happen. */
export function narrowed(context: Context, test: Node, truth: boolean): Context | undefined {
  let current: Context | undefined = context;
  for (const fact of factsOf(test, truth, context)) current &&= withFact(current, fact);
  return current;
}

const spelling = (node: Node) =>
  JSON.stringify(node, (key, part) => {
    if (key === 'position') return undefined;
    return part instanceof RegExp ? String(part) : part;
  });

/** Infers `test ? a : b`, which is also what the parser makes of `a ?? b` and `a ?: b`. */
export function inferCondition(node: NodeOf<'condition'>, context: Context, inferBranch = typeOf): Type {
  const outcomes = typeOf(node.condition, context);
  const branchType = (truth: boolean, branch: Node | undefined): Type => {
    const inner = outcomes.some((one) => mayCountAs(truth, one)) && narrowed(context, node.condition, truth);
    if (!inner) return NEVER;
    if (!branch) return NOTHING;
    // The parser wraps a tail call in a thunk. Unwrap it, to see whether it is the expression that was tested.
    const written = spelling(branch.type === 'lambda' && branch.thunk ? branch.body : branch);
    const facts = context.inference.isRepeatable ? factsOf(node.condition, truth, context) : [];
    return facts
      .filter(({ subject }) => spelling(subject) === written)
      .reduce((type, { refine }) => refinedAt(type, [], refine), inferBranch(branch, inner));
  };
  return union(branchType(true, node.then), branchType(false, node.else));
}
