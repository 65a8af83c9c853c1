import type { Node } from '../../expression/syntax.ts';
import type { Alternative, Type } from './type.ts';

/** One binding of a variable. */
interface Binding {
  type: Type;
  /** Set on what a condition has found out about another binding, which holds only while that one does. */
  narrows?: Binding;
}

/** The variables of one block or call. As in the engine, a function sees what is bound after it was made. */
export class Scope {
  readonly #outer: Scope | undefined;
  readonly #bindings = new Map<string, Binding>();

  constructor(outer?: Scope, variables: Iterable<readonly [string, Type]> = []) {
    this.#outer = outer;
    for (const [name, type] of variables) this.bind(name, type);
  }

  bind(name: string, type: Type): void {
    this.#bindings.set(name, { type });
  }

  find(name: string): Type | undefined {
    return this.#binding(name)?.type;
  }

  narrowed(name: string, type: Type): Scope {
    const narrows = this.#binding(name);
    if (!narrows) return this;
    const inner = new Scope(this);
    inner.#bindings.set(name, { type, narrows });
    return inner;
  }

  #binding(name: string): Binding | undefined {
    const own = this.#bindings.get(name);
    if (own && !own.narrows) return own;
    if (!this.#outer) return undefined;
    const outer = this.#outer.#binding(name);
    return own && own.narrows === outer ? own : outer;
  }
}

/** What all parts of one inference share. */
export interface Inference {
  /** Each part of the inference gets this for the expressions inside its own. */
  infer: (node: Node, context: Context) => Type;
  /** Variables that are bound in the middle of an expression, so that their value depends on what has run. */
  unsteady: ReadonlySet<string>;
  /** Whether the same expression, in the same place, always gives the same value. */
  isRepeatable: boolean;
  /** The functions whose calls are being followed. */
  calling: Set<Node>;
  /** For each name in a path, by where it ends in the source, the values that it was read from. */
  reads: Map<number, { name: string; met: Set<Alternative> }>;
  /** For each variable, by where it ends in the source, whether any reading of it found a binding. */
  lookups: Map<number, { name: string; wasBound: boolean }>;
}

/** Where an expression stands. `input` is what `$` means there. */
export interface Context {
  input: Type;
  scope: Scope;
  inference: Inference;
}

export const typeOf = (node: Node, context: Context): Type => context.inference.infer(node, context);
