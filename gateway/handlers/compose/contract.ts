import type { ComposeConfig, JsonSchema, StepConfig } from '../../config/types.ts';

/** The reply of a composition without a shape, where a step that is read as text makes some of it known. */
export function unshapedSchema({ steps }: ComposeConfig): JsonSchema | undefined {
  if (!Object.values(steps).some(({ parse }) => parse === 'text')) return undefined;
  const schemaOf = ({ parse, forEach, when, optional }: StepConfig): JsonSchema => {
    // A 204 has no text.
    const one: JsonSchema = parse === 'text' ? { type: ['string', 'null'] } : {};
    return forEach ? { type: when || optional ? ['array', 'null'] : 'array', items: one } : one;
  };
  const properties = Object.fromEntries(Object.entries(steps).map(([name, step]) => [name, schemaOf(step)]));
  return { type: 'object', required: Object.keys(steps), properties };
}

export function relayedStatuses({ steps }: ComposeConfig): number[] {
  return [...new Set(Object.values(steps).flatMap((step) => step.relay ?? []))].sort();
}
