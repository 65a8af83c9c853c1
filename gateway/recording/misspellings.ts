import { closest } from '../config/suggest.ts';
import { nodesIn, parse } from '../expression/syntax.ts';
import { fieldsIn } from './fields.ts';

const MAX_REPORTED = 5;

export interface AbsentName {
  name: string;
  /** Where the name ends in the source. */
  position: number | undefined;
  /** A name in the input that was probably meant. */
  meant: string | undefined;
}

/** Finds the names that an expression reads and its input lacks. JSONata reports no error for them. */
export function absentNames(source: string, input: unknown): AbsentName[] {
  const { fields, isComplete } = fieldsIn(input);
  if (!isComplete) return [];
  const present = new Set(fields.map(([name]) => name));
  const nodes = nodesIn(parse(source));
  const absent = new Map<string, AbsentName>();
  for (const node of nodes) {
    if (node.type !== 'name' || present.has(node.value) || absent.has(node.value)) continue;
    const meant = closest(node.value, [...present]);
    absent.set(node.value, { name: node.value, position: node.position, meant });
  }
  // The expression may read an object that it has built, whose keys are among its strings.
  const strings = new Set(nodes.flatMap((node) => (node.type === 'string' ? node.value : [])));
  return [...absent.values()].filter(({ name, meant }) => meant || !strings.has(name)).slice(0, MAX_REPORTED);
}
