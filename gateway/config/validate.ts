import type { z } from 'zod';
import { isMapping, type Json } from '../core/json.ts';
import type { ConfigLocation } from './report.ts';
import { closest, suggest } from './suggest.ts';
import type { Path } from './yaml/tree.ts';

type Issue = z.core.$ZodIssue;

/** Removing a value can make its parent invalid in the next round. The format is shallower than this. */
const MAX_ROUNDS = 10;

/**
 * Reports every value that does not fit the format, then takes those values out and returns the rest,
 * so that the checks between values can run in the same pass.
 */
export function validate<Valid>(
  schema: z.ZodType<Valid>,
  data: Json,
  root: ConfigLocation,
): Valid | undefined {
  if (!isMapping(data)) {
    const message = data === null ? 'the file is empty' : 'the file must be a mapping of "key: value" lines';
    return root.error(message, 'A routes file starts with "version: 1".');
  }
  for (let round = 0; round < MAX_ROUNDS && !root.report.isFull('errors'); round++) {
    const result = schema.safeParse(data);
    if (result.success) return result.data;
    const issues = result.error.issues.flatMap((issue) => unpack(issue, []));
    if (round === 0) {
      // Unknown keys go first: a misspelt key is reported once, and not again as a missing one.
      const rank = ({ issue }: { issue: Issue }) => Number(issue.code !== 'unrecognized_keys');
      for (const { issue, path } of issues.toSorted((a, b) => rank(a) - rank(b)))
        reportIssue(issue, root.at(...path));
    }
    const faulty = issues.flatMap(({ issue, path }) =>
      issue.code === 'unrecognized_keys' ? issue.keys.map((key) => [...path, key]) : [path],
    );
    for (const { holder, key, path } of faulty.map((path) => removable(data, path))) {
      delete holder[key];
      root.at(...path).markBroken();
    }
    // The one key that the file cannot be checked without.
    data.version = 1;
  }
  return undefined;
}

/** Of a union's choices, the one that the value has the form of explains what is wrong with it. */
function unpack(issue: Issue, base: Path): { issue: Issue; path: Path }[] {
  const path = [...base, ...issue.path.filter((step) => typeof step !== 'symbol')];
  if (issue.code !== 'invalid_union') return [{ issue, path }];
  const choices = issue.errors.map((errors) => errors.flatMap((inner) => unpack(inner, path)));
  const misfits = (found: { issue: Issue; path: Path }) =>
    found.path.length === path.length &&
    (found.issue.code === 'invalid_type' || found.issue.code === 'invalid_value');
  const clearest = choices.find((choice) => choice[0]?.issue.message.startsWith('expected'));
  return choices.find((choice) => !choice.some(misfits)) ?? clearest ?? choices[0] ?? [];
}

function reportIssue(issue: Issue, location: ConfigLocation): void {
  if (location.report.isFull('errors')) return;
  const { tree } = location.origin.source;
  if (issue.code === 'unrecognized_keys') {
    for (const key of issue.keys) reportUnknownKey(key, issue.message.split(' '), location);
    return;
  }
  const key = location.path.at(-1);
  const parent = location.path.slice(0, -1);
  const siblings = tree.entries(tree.find(parent).value);
  if (typeof key === 'string' && siblings && !siblings.has(key)) {
    if (location.broken) return;
    const hint = key === 'version' ? 'Start the file with "version: 1".' : undefined;
    location.parent.error(`"${key}" is missing`, hint);
  } else if (tree.isEmpty(location.path)) {
    location.error(`the value is missing; ${issue.message}`);
  } else {
    location.error(issue.message, issue.code === 'custom' ? issue.params?.hint : undefined);
  }
}

function reportUnknownKey(key: string, known: string[], location: ConfigLocation): void {
  if (location.report.isFull('errors')) return;
  const meant = closest(key, known);
  const entry = location.at(key);
  // In { }, the tail of an unquoted secret reads as a key without a value.
  const mayBeSecret = !meant && location.path[0] !== 'routes' && entry.origin.source.tree.isEmpty(entry.path);
  const hint =
    key === 'routesFile'
      ? 'That limit applies before the file is read: set GATEWAY_CONFIG_MAX_SIZE.'
      : suggest(key, known);
  entry.unknownKey(mayBeSecret ? 'unknown key' : `unknown key ${JSON.stringify(key.slice(0, 64))}`, hint);
  if (meant && !location.at(meant).isWritten) location.at(meant).markBroken();
}

/** The innermost mapping entry on a path. A list goes whole, so that no item changes its index. */
function removable(data: Record<string, Json>, path: Path) {
  let found = { holder: data, key: 'version', path: path.slice(0, 1) };
  let value: Json | undefined = data;
  for (const [index, step] of path.entries()) {
    if (!isMapping(value) || !Object.hasOwn(value, step)) break;
    found = { holder: value, key: String(step), path: path.slice(0, index + 1) };
    value = value[step];
  }
  return found;
}
