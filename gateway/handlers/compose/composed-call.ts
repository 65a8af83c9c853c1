import type { Call } from '../../core/call.ts';
import type { HeldMemory } from '../../core/held-memory.ts';

/** A call while its steps run. */
export interface ComposedCall extends Call {
  /** The replies and values that the steps hold. */
  readonly held: HeldMemory;
}
