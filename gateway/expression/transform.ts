import { ExpressionError } from './errors.ts';
import type { Compile, Evaluate } from './frame.ts';
import { clone } from './functions/objects.ts';
import { forgetMemos, spend } from './run.ts';
import { compileSignature } from './signature.ts';
import type { NodeOf } from './syntax.ts';
import { asList, isFields, Procedure, setField, type Value } from './values.ts';

/** `| pattern | update, delete |`: a function that gives a changed copy of its argument. */
export function compileTransform(node: NodeOf<'transform'>, compile: Compile): Evaluate {
  const pattern = compile(node.pattern);
  const update = compile(node.update);
  const deletions = node.delete && compile(node.delete);
  const place = compileSignature('<(oa):o>');

  return (_, frame) =>
    new Procedure(1, (args, context) => {
      const parts = new Set<Value>();
      const copy = clone(place(args, context)[0], parts);
      const found = copy && pattern(copy, frame);
      const matches = found === undefined ? [] : asList(found);
      // A pattern such as `$$` reaches values outside the copy.
      if (matches.some((match) => isFields(match) && !parts.has(match)))
        throw new ExpressionError('D1014', node.position);

      for (const match of matches) {
        spend(1);
        const changes = update(match, frame);
        if (changes !== undefined && !isFields(changes))
          throw new ExpressionError('T2011', node.update.position);
        const target = isFields(match) ? match : {};
        for (const [name, value] of Object.entries(changes ?? {})) setField(target, name, value);
        const names = deletions?.(match, frame);
        for (const name of names === undefined ? [] : asList(names)) {
          if (typeof name !== 'string') throw new ExpressionError('T2012', node.delete?.position);
          delete target[name];
        }
      }
      // What was remembered of the copy's lists no longer holds.
      forgetMemos();
      return copy;
    });
}
