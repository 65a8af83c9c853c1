import type { Node } from '../../expression/syntax.ts';
import type { Alternative, Type } from './type.ts';

/** One binding of a variable. */
interface Binding {
  type: Type;
  /** The outer binding that a condition has narrowed to this type. Rebinding that variable ends the narrowing. */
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
  /** Infers a subexpression. It is passed here so that the modules need not import each other in a cycle. */
  infer: (node: Node, context: Context) => Type;
  /** Variables that are bound in the middle of an expression, so that their value depends on what has run. */
  unstable: ReadonlySet<string>;
  /** Whether evaluating an expression twice gives the same value, which is not so with `$random`, for example. */
  isRepeatable: boolean;
  /** The functions that are being inferred right now, by which recursion is detected. */
  calling: Set<Node>;
  /** The types that each name in a path was read from. The key is the name's end offset in the source. */
  reads: Map<number, { name: string; sourceTypes: Set<Alternative> }>;
  /** Whether each use of a variable ever found a binding. The key is the variable's end offset in the source. */
  lookups: Map<number, { name: string; wasBound: boolean }>;
}

/** The context in which an expression is inferred. `input` is the type of `$` there. */
export interface Context {
  input: Type;
  scope: Scope;
  inference: Inference;
}

export const typeOf = (node: Node, context: Context): Type => context.inference.infer(node, context);
