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
export interface Plan {
  marks: Marks;
  /** `*` stands for any key. */
  below: Map<string, Plan>;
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

export function planOf(schema: z.core.$ZodType, plan: Plan = { marks: {}, below: new Map() }): Plan {
  Object.assign(plan.marks, registry.get(schema));
  const addBelow = (key: string, inner: z.core.$ZodType) =>
    plan.below.set(key, planOf(inner, plan.below.get(key)));
  if (schema instanceof z.ZodObject)
    for (const [key, inner] of Object.entries(schema.shape)) addBelow(key, inner);
  else if (schema instanceof z.ZodRecord) addBelow('*', schema.valueType);
  else if (schema instanceof z.ZodUnion) for (const option of schema.options) planOf(option, plan);
  else if (schema instanceof z.ZodPipe) planOf(schema.out, planOf(schema.in, plan));
  else if (schema instanceof z.ZodOptional || schema instanceof z.ZodPrefault || schema instanceof z.ZodArray)
    planOf(schema.unwrap(), plan);
  return plan;
}

export function planBelow(plan: Plan, key: string): Plan {
  const isMarked = plan.marks.asWritten || plan.marks.isJson || plan.marks.isSecret;
  return isMarked ? plan : (plan.below.get(key) ?? plan.below.get('*') ?? UNMARKED);
}

const UNMARKED: Plan = { marks: {}, below: new Map() };
