import type { Call } from '../../core/call.ts';
import type { HeldMemory } from '../../core/held-memory.ts';

/** A call to a compose route, while its steps run. */
export interface ComposedCall extends Call {
  /** Counts the memory of the replies and values that the steps hold. */
  readonly held: HeldMemory;
}
