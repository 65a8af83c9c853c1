interface Slot<T> {
  value: T | undefined;
}

/** A variable that the whole process shares, even if Next loads this module several times. */
export function processSlot<T>(name: string): Slot<T> {
  const holder: typeof globalThis & { [key: symbol]: T | undefined } = globalThis;
  const key = Symbol.for(`postern.${name}`);
  return {
    get value() {
      return holder[key];
    },
    set value(value) {
      holder[key] = value;
    },
  };
}

/** One value for the whole process, made on first use. */
export function processWide<T>(name: string, create: () => T): T {
  const slot = processSlot<T>(name);
  slot.value ??= create();
  return slot.value;
}
