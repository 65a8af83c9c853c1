const DURATION_UNITS = [
  ['d', 86_400_000, /^(d|days?)$/],
  ['h', 3_600_000, /^(h|hrs?|hours?)$/],
  ['m', 60_000, /^(m|mins?|minutes?)$/],
  ['s', 1000, /^(s|secs?|seconds?)$/],
  ['ms', 1, /^(ms|milliseconds?)$/],
] as const;

const SIZE_UNITS = [
  ['gb', 1024 ** 3, /^gi?b$/],
  ['mb', 1024 ** 2, /^mi?b$/],
  ['kb', 1024, /^ki?b$/],
  ['b', 1, /^(b|bytes?)$/],
] as const;

type Units = typeof DURATION_UNITS | typeof SIZE_UNITS;

const BARE_NUMBER = /^\d+(\.\d+)?$/;
const MAX_LENGTH = 64;

const quoted = (text: string) =>
  JSON.stringify(text.length > MAX_LENGTH ? `${text.slice(0, MAX_LENGTH)}…` : text);

/** The sum of terms such as `1h 30m`, or undefined when the text is anything else. */
function sum(text: string, units: Units): number | undefined {
  if (text === '' || text.length > MAX_LENGTH) return undefined;
  let total = 0;
  const rest = text
    .toLowerCase()
    .replace(/(\d+(?:\.\d+)?)\s*([a-z]+)\s*/gy, (_, amount: string, name: string) => {
      total += Number(amount) * (units.find(([, , spelling]) => spelling.test(name))?.[1] ?? Number.NaN);
      return '';
    });
  return rest === '' && Number.isSafeInteger(Math.round(total)) ? Math.round(total) : undefined;
}

function format(amount: number, units: Units): string {
  const unit = units.find(([, size]) => amount >= size && amount % size === 0) ?? units.at(-1);
  return `${amount / (unit?.[1] ?? 1)}${unit?.[0]}`;
}

/** Milliseconds, from `250ms`, `10 s` or `1h30m`. */
export function parseDuration(text: string): number {
  const value = text.trim();
  if (BARE_NUMBER.test(value))
    throw new Error(`${value} needs a unit: write ${value}s or ${value}ms (also m, h, d)`);
  if (/(^|[\d\s])M$/.test(value))
    throw new Error(`${quoted(value)} could be minutes or months: write m for minutes, or 30d`);
  const duration = sum(value, DURATION_UNITS);
  if (duration === undefined)
    throw new Error(`${quoted(value)} is not a duration such as 250ms, 5s, 10m, 1h or 7d`);
  return duration;
}

export function formatDuration(ms: number): string {
  return format(ms, DURATION_UNITS);
}

/** Bytes, from `500kb` or `5 MB`. A kilobyte is 1,024 bytes. */
export function parseSize(text: string): number {
  const value = text.trim();
  if (BARE_NUMBER.test(value))
    throw new Error(`${value} needs a unit: write ${value}kb or ${value}mb (also b, gb)`);
  const size = sum(value, SIZE_UNITS);
  if (size === undefined) throw new Error(`${quoted(value)} is not a size such as 500kb or 10mb`);
  return size;
}

export function formatSize(bytes: number): string {
  return format(bytes, SIZE_UNITS);
}

/** From `60/1m`, `60/m` or `60 per minute`. */
export function parseRate(text: string): Rate {
  const value = text.trim();
  if (BARE_NUMBER.test(value)) throw new Error(`${value} needs a window: write ${value}/1m (also s, h, d)`);
  const [, count, span] = /^(\d{1,15})\s*(?:\/|per\s)\s*(\S.*)$/i.exec(value) ?? [];
  if (!count || !span) throw new Error(`${quoted(value)} is not a rate such as 60/1m`);
  const rate = { limit: Number(count), window: parseDuration(/^[a-z]/i.test(span) ? `1${span}` : span) };
  if (rate.limit === 0 || rate.window === 0)
    throw new Error(`${quoted(value)} admits nothing: both parts must be above 0`);
  return rate;
}

export function formatRate({ limit, window }: Rate): string {
  return `${limit}/${formatDuration(window)}`;
}

export interface Rate {
  limit: number;
  window: number;
}
