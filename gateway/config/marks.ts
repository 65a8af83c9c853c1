import { z } from 'zod';

/** How a value, and all below it, is read from the file. */
interface Marks {
  /** Variables are not filled in: it is an expression, or a template that is read once its placeholders can be checked. */
  asWritten?: true;
  /** Its numbers are numbers, however they are spelled. */
  isJson?: true;
  isSecret?: true;
}

/** The marks of a schema, by the keys that lead to them. */
export interface MarkTree {
  marks: Marks;
  /** `*` stands for any key. */
  below: Map<string, MarkTree>;
}

const registry = z.registry<Marks>();

function marker(marks: Marks) {
  return <Schema extends z.ZodType>(schema: Schema): Schema => {
    const copy = schema.clone();
    registry.add(copy, marks);
    return copy;
  };
}

export const asWritten = marker({ asWritten: true });
export const holdsJson = marker({ isJson: true });
export const holdsSecret = marker({ isSecret: true });

export function markTreeOf(
  schema: z.core.$ZodType,
  markTree: MarkTree = { marks: {}, below: new Map() },
): MarkTree {
  Object.assign(markTree.marks, registry.get(schema));
  const addBelow = (key: string, inner: z.core.$ZodType) =>
    markTree.below.set(key, markTreeOf(inner, markTree.below.get(key)));
  if (schema instanceof z.ZodObject)
    for (const [key, inner] of Object.entries(schema.shape)) addBelow(key, inner);
  else if (schema instanceof z.ZodRecord) addBelow('*', schema.valueType);
  else if (schema instanceof z.ZodUnion) for (const option of schema.options) markTreeOf(option, markTree);
  else if (schema instanceof z.ZodPipe) markTreeOf(schema.out, markTreeOf(schema.in, markTree));
  else if (schema instanceof z.ZodOptional || schema instanceof z.ZodPrefault || schema instanceof z.ZodArray)
    markTreeOf(schema.unwrap(), markTree);
  return markTree;
}

export function marksBelow(markTree: MarkTree, key: string): MarkTree {
  const isMarked = markTree.marks.asWritten || markTree.marks.isJson || markTree.marks.isSecret;
  return isMarked ? markTree : (markTree.below.get(key) ?? markTree.below.get('*') ?? UNMARKED);
}

const UNMARKED: MarkTree = { marks: {}, below: new Map() };
