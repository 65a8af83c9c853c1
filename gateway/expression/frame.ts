import type { Run } from './run.ts';
import type { Node } from './syntax.ts';
import type { Tuple, Value } from './values.ts';

/**
 * The variables of one block, function call or tuple. `names` and `values` may be shared, so `bind` copies
 * them.
 */
export class Frame {
  readonly run: Run;
  readonly outer: Frame | undefined;
  names: readonly string[];
  values: readonly Value[];

  constructor(run: Run, outer: Frame | undefined, names: readonly string[], values: readonly Value[]) {
    this.run = run;
    this.outer = outer;
    this.names = names;
    this.values = values;
  }

  bind(name: string, value: Value): void {
    const values = this.values.slice(0, this.names.length);
    if (!this.names.includes(name)) this.names = [...this.names, name];
    values[this.names.lastIndexOf(name)] = value;
    this.values = values;
  }

  find(name: string, otherwise?: Value): Value {
    for (let frame: Frame | undefined = this; frame; frame = frame.outer) {
      const { names } = frame;
      for (let at = names.length - 1; at >= 0; at--) if (names[at] === name) return frame.values[at];
    }
    return otherwise;
  }

  inner(names: readonly string[], values: readonly Value[]): Frame {
    return new Frame(this.run, this, names, values);
  }

  with({ names, values }: Tuple): Frame {
    return this.inner(names, values);
  }
}

/** A compiled expression. `input` is what `$` means there. */
export type Evaluate = (input: Value, frame: Frame) => Value;

/** The compiler's entry point. Each part of the compiler is given it, to compile subexpressions. */
export type Compile = (node: Node) => Evaluate;
