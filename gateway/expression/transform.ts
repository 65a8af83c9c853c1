import { ExpressionError } from './errors.ts';
import type { Compile, Evaluate } from './frame.ts';
import { clone } from './functions/objects.ts';
import { compileSignature } from './signature.ts';
import type { NodeOf } from './syntax.ts';
import { asList, isFields, namesOf, Procedure, setField, type Value } from './values.ts';

/** Compiles `| pattern | update, delete |`, a function that returns a changed copy of its argument. */
export function compileTransform(node: NodeOf<'transform'>, compile: Compile): Evaluate {
  const pattern = compile(node.pattern);
  const update = compile(node.update);
  const deletions = node.delete && compile(node.delete);
  const bindArguments = compileSignature('<(oa):o>');

  return (_, frame) =>
    new Procedure(1, (args, context, run) => {
      const parts = new Set<Value>();
      const copy = clone(bindArguments(args, context, run)[0], run, parts);
      const found = copy && pattern(copy, frame);
      const matches = found === undefined ? [] : asList(found);
      run.spend(matches.length);
      // Refuse to change values outside the copy, which a pattern such as `$$` can reach.
      if (matches.some((match) => isFields(match) && !parts.has(match)))
        throw new ExpressionError('D1014', node.position);

      for (const match of matches) {
        run.spend(1);
        const changes = update(match, frame);
        if (changes !== undefined && !isFields(changes))
          throw new ExpressionError('T2011', node.update.position);
        const target = isFields(match) ? match : {};
        if (changes) for (const name of namesOf(changes, run)) setField(target, name, changes[name]);
        const names = deletions?.(match, frame);
        for (const name of names === undefined ? [] : asList(names)) {
          if (typeof name !== 'string') throw new ExpressionError('T2012', node.delete?.position);
          run.spend(1);
          run.willRead(name);
          delete target[name];
        }
      }
      // The copy has changed, so any index that was built over its lists is out of date.
      run.forgetMemos();
      return copy;
    });
}
