export const NOTHING = '–';

const WHOLE = new Intl.NumberFormat('en');
const ROUGH = new Intl.NumberFormat('en', { maximumSignificantDigits: 3, notation: 'compact' });
const SPANS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
] as const;

export const count = (value: number) => WHOLE.format(value);
export const counted = (value: number, noun: string) => `${count(value)} ${noun}${value === 1 ? '' : 's'}`;
export const rough = (value: number) => ROUGH.format(Math.round(value * 100) / 100);
export const percent = (share: number | null) => (share === null ? NOTHING : `${Math.round(share * 100)}%`);
export const toneOf = (status: number) => (status >= 500 ? 'bad' : status >= 400 ? 'warn' : 'good');
export const clock = (at: number) => new Date(at).toLocaleTimeString('en-GB');

export function latency(ms: number | null): string {
  if (ms === null) return NOTHING;
  // Percentiles are estimates, which more digits would hide.
  const rounded = Number(ms.toPrecision(2));
  return rounded < 1000 ? `${rough(rounded)} ms` : `${rough(rounded / 1000)} s`;
}

export function span(ms: number): string {
  const [unit, size] = SPANS.find(([, size]) => ms >= size) ?? ['s', 1000];
  const amount = unit === 's' ? Math.round(ms / size) : Math.round((ms / size) * 10) / 10;
  return `${Math.max(0, amount)} ${unit}`;
}

export function bytes(size: number): string {
  if (size < 1024) return `${size} B`;
  return size < 1024 ** 2 ? `${count(Math.round(size / 1024))} kB` : `${rough(size / 1024 ** 2)} MB`;
}
