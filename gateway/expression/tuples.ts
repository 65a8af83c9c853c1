import { compileFilter, isTest } from './filters.ts';
import type { Compile, Frame } from './frame.ts';
import { compileSort } from './sorting.ts';
import type { Node, Stage } from './syntax.ts';
import { addItem, isList, isTrue, type List, mapItems, marked, Tuple, type Value } from './values.ts';

/** A step of a path from the first `@`, `#` or `%` on, where each item carries its variables. */
export type TupleStep = (tuples: Tuple[], frame: Frame) => Tuple[];

export function compileTupleStep(node: Node, isFirst: boolean, compile: Compile): TupleStep {
  const stages = node.stages ?? [];
  const [stage] = stages;
  // A leading filter is applied while the tuples are made. A join would otherwise hold every pair in memory.
  const test =
    node.type !== 'sort' && stage?.type === 'filter' && isTest(stage.expr) ? stage.expr : undefined;
  const steps = [
    node.type === 'sort' ? compileSort(node, compile) : compileBinding(node, isFirst, test, compile),
    ...(node.type === 'sort' && node.index ? [numbered(node.index)] : []),
    ...stages.slice(test ? 1 : 0).map((rest) => compileStage(rest, compile)),
  ];
  return (tuples, frame) => steps.reduce((current, step) => step(current, frame), tuples);
}

function compileBinding(node: Node, isFirst: boolean, test: Node | undefined, compile: Compile): TupleStep {
  const evaluate = compile(node);
  const passes = test && compile(test);
  const { focus, index, ancestor } = node;
  const bound = [focus, index, ancestor?.label].filter((name) => name !== undefined);

  return (tuples, frame) => {
    const { run } = frame;
    const next: Tuple[] = [];
    for (const tuple of tuples) {
      run.spend(1);
      const result = evaluate(tuple.item, frame.with(tuple));
      if (result === undefined) continue;
      const staysWhole = !isList(result) || (result.kind === 'built' && !node.stages && !isFirst);
      const names = [...tuple.names, ...bound];
      (staysWhole ? [result] : result).forEach((item, at) => {
        run.spend(1);
        const values: Value[] = tuple.values.slice();
        if (focus) values.push(item);
        if (index) values.push(at);
        if (ancestor) values.push(tuple.item);
        const made =
          item instanceof Tuple
            ? new Tuple(item.item, [...tuple.names, ...item.names], [...tuple.values, ...item.values])
            : new Tuple(focus ? tuple.item : item, names, values);
        if (!passes || isTrue(passes(made.item, frame.with(made)), run)) addItem(next, made, run);
      });
    }
    return next;
  };
}

function compileStage(stage: Stage, compile: Compile): TupleStep {
  if (stage.type === 'index') return numbered(stage.value);
  const filter = compileFilter(stage.expr, false, compile);
  return (tuples, frame) => filter(asTuples(tuples), frame).filter((item) => item instanceof Tuple);
}

function numbered(name: string): TupleStep {
  return (tuples, { run }) =>
    mapItems(
      tuples,
      run,
      ({ item, names, values }, at) => new Tuple(item, [...names, name], [...values, at]),
    );
}

export const asTuples = (tuples: Tuple[]): List => marked(tuples, 'tuples');
