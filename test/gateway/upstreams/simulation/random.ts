/** Choices that one seed always makes in the same way. */
export function seeded(seed) {
  let state = Math.imul(seed, 0x9e3779b1);

  /** From 0 up to 1, as `Math.random` gives. */
  function fraction() {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  }
  const between = (least, most) => least + Math.floor(fraction() * (most - least + 1));

  return {
    fraction,
    between,
    chance: (probability) => fraction() < probability,
    oneOf: (choices) => choices[between(0, choices.length - 1)],
    /** From `least` to `most` results of `make(index)`. */
    list: (least, most, make) => Array.from({ length: between(least, most) }, (_, index) => make(index)),
  };
}
