/** One value for the whole process, though Next can load a module several times. */
export function processWide<T>(name: string, create: () => T): T {
  const holder: typeof globalThis & { [key: symbol]: T | undefined } = globalThis;
  const key = Symbol.for(`postern.${name}`);
  holder[key] ??= create();
  return holder[key];
}
