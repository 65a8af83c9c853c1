import { isUnmodified, type Node, type NodeOf, parse } from '../../expression/syntax.ts';
import type { Logic } from '../../functions/settings.ts';

// Nearly every event of a stream holds text and no usage, and parsing it is most of what metering costs.
// A charge such as `usage.total_tokens` can give nothing for an event whose text lacks `total_tokens`.

const ARITHMETIC = new Set(['+', '-', '*', '/']);

/** Returns a test for an event's text. The test is false only if no charge can find a number in that event. */
export function eventFilter(charges: Logic[]): (text: string) => boolean {
  const names = concatIfAllKnown(
    charges.map((each) => (typeof each === 'string' ? fieldsNeededBy(parse(each)) : undefined)),
  );
  if (!names) return () => true;
  // JSON may spell any letter of a name as an escape.
  const needles = [...names, '\\u00'];
  return (text) => needles.some((needle) => text.includes(needle));
}

/** `node` can give a number only if its input has one of these fields. Undefined if that cannot be told. */
function fieldsNeededBy(node: Node): string[] | undefined {
  if (node.type === 'path') return fieldNeededByPath(node.steps);
  if (!isUnmodified(node)) return undefined;
  if (node.type === 'unary' && node.value === '[')
    return concatIfAllKnown(node.expressions.map(fieldsNeededBy));
  if (node.type === 'condition') return fieldsNeededByCondition(node);
  if (node.type === 'function' && isMax(node.procedure))
    return concatIfAllKnown(node.arguments.map(fieldsNeededBy));
  if (node.type === 'binary' && ARITHMETIC.has(node.value))
    return fieldsNeededBy(node.lhs) ?? fieldsNeededBy(node.rhs);
  return undefined;
}

const isMax = (node: Node) => node.type === 'variable' && node.value === 'max';

/** In `error ? 1000`, the first branch needs no field, but it is taken only if the tested path is there. */
function fieldsNeededByCondition(node: NodeOf<'condition'>): string[] | undefined {
  const neededByTest = node.condition.type === 'path' ? fieldNeededByPath(node.condition.steps) : undefined;
  const neededIfTrue = fieldsNeededBy(node.then) ?? neededByTest;
  return node.else ? concatIfAllKnown([neededIfTrue, fieldsNeededBy(node.else)]) : neededIfTrue;
}

/** A path gives nothing once a step has found nothing, so it needs the last field that it reads from the input. */
function fieldNeededByPath(steps: Node[]): string[] | undefined {
  let needed: string[] | undefined;
  for (const step of steps) {
    if (!onlySelects(step)) break;
    if (step.type === 'name' && /^\w+$/.test(step.value)) needed = [step.value];
  }
  return needed;
}

/** Whether a node only picks values from its input, and makes none of its own. */
function onlySelects(node: Node): boolean {
  if (node.group) return false;
  if (node.type === 'path') return node.steps.every(onlySelects);
  if (node.type === 'unary' && node.value === '[') return node.expressions.every(onlySelects);
  return node.type === 'name';
}

function concatIfAllKnown(lists: (string[] | undefined)[]): string[] | undefined {
  return lists.every((list) => list !== undefined) ? lists.flat() : undefined;
}
