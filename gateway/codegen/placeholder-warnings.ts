import type { ConfigLocation } from '../config/report.ts';
import { nameOf, type Placeholder } from '../core/template.ts';
import { type AnyStepConfig, callsUpstream, stepPlaceholders } from '../handlers/compose/step-settings.ts';
import { aboutMissingField, isMissing } from './inference/findings.ts';
import { type Alternative, ANYTHING, mapType, NUMBER, type Type, without } from './inference/type.ts';
import { fieldOf, leavesOf, lookUp, spread } from './inference/values.ts';

/** The type at a placeholder's path, or else the first name on that path that does not exist. */
type Reading = { type: Type } | { name: string; sources: Type };

/** Warns of each `${steps.…}` and `${item.…}` of a step that names a field which the described reply lacks. */
export function warnOfPlaceholders(step: AnyStepConfig, location: ConfigLocation, steps: Type): void {
  const list = callsUpstream(step) ? step.forEach?.list : undefined;
  const repeated = list?.scope === 'steps' ? read(steps, list.path) : undefined;
  const item = repeated && 'type' in repeated ? spread(repeated.type).items() : ANYTHING;
  for (const placeholder of stepPlaceholders(step)) {
    const { scope, path } = placeholder;
    if (scope !== 'steps' && scope !== 'item') continue;
    const reading = read(scope === 'steps' ? steps : item, path);
    if ('type' in reading) continue;
    const { message, hint } = aboutMissingField({ ...reading, offset: 0 });
    const place = placeOf(placeholder, location);
    // If the placeholder cannot be located, as inside a list, the warning points at its step.
    if (place) place.location.warn(message, hint, place.offset);
    else location.warn(message, hint, 'key');
  }
}

/**
 * Follows a path as `resolve` in `core/template.ts` does: a list takes an index or `length`, and a key may
 * hold dots.
 */
function read(type: Type, path: string[]): Reading {
  const [name, ...rest] = path;
  if (name === undefined) return { type };
  if (/^(\d+|length)$/.test(name) && type.some(({ kind }) => kind === 'list')) {
    const inList = (one: Alternative) => (one.kind === 'list' ? one.items() : ANYTHING);
    return read(name === 'length' ? NUMBER : mapType(without(type, 'nothing', 'null'), inList), rest);
  }
  const sources = without(leavesOf(type), 'nothing', 'null');
  if (!isMissing(name, sources))
    return read(
      lookUp(type, (object) => fieldOf(object, name)),
      rest,
    );
  const isDotted = rest.some((_, at) => !isMissing(path.slice(0, at + 2).join('.'), sources));
  return isDotted ? { type: ANYTHING } : { name, sources };
}

/** The first value at or below `location` that holds this placeholder. */
function placeOf(
  placeholder: Placeholder,
  location: ConfigLocation,
): { location: ConfigLocation; offset: number } | undefined {
  const offset = location.source?.indexOf(`\${${nameOf(placeholder)}`) ?? -1;
  if (offset >= 0) return { location, offset };
  for (const key of location.writtenKeys) {
    const found = placeOf(placeholder, location.at(key));
    if (found) return found;
  }
  return undefined;
}
