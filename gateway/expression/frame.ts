import type { Node } from './syntax.ts';
import type { Tuple, Value } from './values.ts';

/** The variables of one block, function call or tuple. The lists may be shared, so binding copies them. */
export class Frame {
  readonly outer: Frame | undefined;
  names: readonly string[];
  values: readonly Value[];

  constructor(outer: Frame | undefined, names: readonly string[], values: readonly Value[]) {
    this.outer = outer;
    this.names = names;
    this.values = values;
  }

  bind(name: string, value: Value): void {
    const values = this.values.slice(0, this.names.length);
    values[this.names.length] = value;
    this.names = [...this.names, name];
    this.values = values;
  }

  find(name: string, otherwise?: Value): Value {
    for (let frame: Frame | undefined = this; frame; frame = frame.outer) {
      const { names } = frame;
      for (let at = names.length - 1; at >= 0; at--) if (names[at] === name) return frame.values[at];
    }
    return otherwise;
  }

  with({ names, values }: Tuple): Frame {
    return new Frame(this, names, values);
  }
}

/** A compiled expression. `input` is what `$` means there. */
export type Evaluate = (input: Value, frame: Frame) => Value;

/** Handed to the parts of the compiler, for the expressions inside theirs. */
export type Compile = (node: Node) => Evaluate;
