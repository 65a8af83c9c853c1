import type { ConfigLocation } from './report.ts';
import { suggest } from './suggest.ts';

/** Resolves each entry of a mapping, leaving out those that resolve to undefined. */
export function resolveEach<From, To>(
  entries: Record<string, From>,
  location: ConfigLocation,
  resolve: (entry: From, location: ConfigLocation, name: string) => To | undefined,
): Record<string, To> {
  const resolved: Record<string, To> = {};
  for (const [name, entry] of Object.entries(entries)) {
    const value = resolve(entry, location.at(name), name);
    if (value !== undefined) resolved[name] = value;
  }
  return resolved;
}

export function checkName(name: string, location: ConfigLocation): void {
  if (!/^[\w.-]{1,128}$/.test(name)) {
    location.error(
      `"${name.slice(0, 64)}" is not a valid name`,
      'Use letters, digits, "_", "-" and ".".',
      'key',
    );
  }
}

/** Checks that a name refers to an entry of a top-level section. */
export function checkReference(section: string, noun: string, name: string, location: ConfigLocation): void {
  const home = location.report.root.at(section);
  if (home.at(name).isWritten || home.broken) return;
  const declare = `Declare it under "${section}", and give its name here.`;
  const isUrl = name.includes('://');
  location.error(
    `unknown ${noun}${isUrl ? '' : ` "${name}"`}`,
    isUrl ? declare : (suggest(name, home.writtenKeys) ?? declare),
  );
}

/** The single key of `choices` that an entry sets. */
export function soleChoice<Key extends string>(
  entry: Record<string, unknown>,
  choices: readonly Key[],
  location: ConfigLocation,
): Key | undefined {
  const [first, second] = choices.filter((key) => entry[key] !== undefined && entry[key] !== false);
  if (second)
    location
      .at(second)
      .error(`"${first}" and "${second}" cannot be used together`, 'Keep one of them.', 'key');
  if (!first && !choices.some((key) => location.at(key).broken))
    location.error(`one of ${choices.join(', ')} is needed`);
  return first;
}
