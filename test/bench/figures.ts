export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const mean = (values) => sum(values) / values.length;

export function number(value, digits = 0) {
  return value.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

export function spread(values, digits = 0) {
  return `${number(Math.min(...values), digits)}–${number(Math.max(...values), digits)}`;
}

export function table(head, rows) {
  const line = (cells) => `| ${cells.join(' | ')} |`;
  return [line(head), `|${'---|'.repeat(head.length)}`, ...rows.map(line)].join('\n');
}

export const verdict = (isMet) => (isMet ? 'met' : '**missed**');

/** A row of the targets table. Each round gives one ratio, so that drift in the machine cancels out. */
export function ratioRow(work, ours, theirs, atLeast) {
  const ratios = ours.map((value, round) => value / theirs[round]);
  const ratio = median(ratios);
  const target = atLeast ? [`at least ${atLeast}×`, verdict(ratio >= atLeast)] : ['none', ''];
  return [work, `${number(ratio, 2)}×`, spread(ratios, 2), ...target];
}

/** Reverses every other round, so that neither side of a pair always goes first. */
export const inTurn = (items, round) => (round % 2 === 0 ? items : items.toReversed());
