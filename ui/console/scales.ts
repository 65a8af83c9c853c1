export interface Scale {
  /** The values to label, evenly spaced from the top down. */
  marks: number[];
  /** From 0 at the bottom to 1 at the top. */
  height(value: number): number;
}

/** From zero to at least 1, and to a figure whose half is round too. */
export function linear(peak: number): Scale {
  const power = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  const top = ([1, 2, 3, 4, 6, 8].find((step) => step * power >= peak) ?? 10) * power;
  return { marks: [top, top / 2, 0], height: (value) => value / top };
}

/** From 0.1 to at least 10, in powers of ten. */
export function logarithmic(peak: number): Scale {
  const highest = Math.ceil(Math.log10(Math.max(peak, 10)));
  return {
    marks: Array.from({ length: highest + 2 }, (_, index) => 10 ** (highest - index)),
    height: (value) => Math.max(0, Math.log10(value) + 1) / (highest + 1),
  };
}
