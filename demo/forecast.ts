import { PLACES } from './places.ts';

interface Day {
  temperature: number;
  code: number;
  /** From 0 to 1. */
  unrest: number;
}

const CODES = [2, 0, 1, 3, 61, 80, 2, 0, 95, 3, 45, 1];
const round = (value: number) => Math.round(value * 10) / 10;

/** Each variable's unit label and its invented value. */
const VARIABLES = new Map<string, [unit: string, read: (day: Day) => number]>([
  ['temperature_2m', ['°C', (day) => round(day.temperature)]],
  ['temperature_2m_max', ['°C', (day) => round(day.temperature + 2.4)]],
  ['temperature_2m_min', ['°C', (day) => round(day.temperature - 4 - 3 * day.unrest)]],
  ['relative_humidity_2m', ['%', (day) => Math.round(45 + 40 * day.unrest)]],
  ['wind_speed_10m', ['km/h', (day) => round(4 + 22 * day.unrest)]],
  ['weather_code', ['wmo code', (day) => day.code]],
  ['is_day', ['', () => 1]],
]);

function inventDay(warmth: number, index: number): Day {
  const temperature = warmth + 3.5 * Math.sin(warmth + index * 1.1);
  const code = CODES[Math.abs(warmth + 7 + index) % CODES.length] ?? 0;
  const snowing = code > 50 && temperature < 2;
  return { temperature, code: snowing ? 73 : code, unrest: Math.abs(Math.cos(warmth * 3 + index)) };
}

function coordinate(query: URLSearchParams, name: string, bound: number): number {
  const value = Number(query.get(name) || Number.NaN);
  if (Math.abs(value) <= bound) return value;
  throw new RangeError(`Parameter ${name} must be a number between -${bound} and ${bound}.`);
}

function variables(query: URLSearchParams, block: string) {
  return (query.get(block)?.split(',') ?? []).map((name) => {
    const variable = VARIABLES.get(name);
    if (!variable) throw new RangeError(`Invalid ${block} variable ${name}.`);
    return { name, unit: variable[0], read: variable[1] };
  });
}

function offsetSeconds(timeZone: string, now: Date): number {
  const clock = (zone: string) => Date.parse(now.toLocaleString('en-US', { timeZone: zone }));
  return (clock(timeZone) - clock('UTC')) / 1000;
}

/** A reply of `/v1/forecast` in metric units. Throws a RangeError for a bad parameter. */
export function forecast(query: URLSearchParams): object {
  const latitude = coordinate(query, 'latitude', 90);
  const longitude = coordinate(query, 'longitude', 180);
  const place = PLACES.find((known) => known.latitude === latitude && known.longitude === longitude);
  const warmth = place ? place.warmth : 15;
  const asked = query.get('timezone') ?? 'GMT';
  const timezone = asked === 'auto' ? (place?.timezone ?? 'GMT') : asked;
  const now = new Date(Date.now() - (Date.now() % 900_000));
  const offset = offsetSeconds(timezone, now);
  const localTime = (day: number) => new Date(+now + (offset + day * 86_400) * 1000).toISOString();
  const days = Array.from({ length: Number(query.get('forecast_days') ?? 7) }, (_, index) => index);

  const block = (name: string, time: object, timeUnits: object, fill: (at: Reader) => unknown) => {
    const wanted = variables(query, name);
    if (wanted.length === 0) return {};
    const values = wanted.map(({ name, read }) => [
      name,
      fill((day) => (warmth === null ? null : read(inventDay(warmth, day)))),
    ]);
    return {
      [`${name}_units`]: {
        ...timeUnits,
        ...Object.fromEntries(wanted.map(({ name, unit }) => [name, unit])),
      },
      [name]: { ...time, ...Object.fromEntries(values) },
    };
  };

  return {
    latitude,
    longitude,
    generationtime_ms: 0.08,
    utc_offset_seconds: offset,
    timezone,
    timezone_abbreviation: offset ? `GMT${offset > 0 ? '+' : ''}${offset / 3600}` : 'GMT',
    ...block(
      'current',
      { time: localTime(0).slice(0, 16), interval: 900 },
      { time: 'iso8601', interval: 'seconds' },
      (at) => at(0),
    ),
    ...block('daily', { time: days.map((day) => localTime(day).slice(0, 10)) }, { time: 'iso8601' }, (at) =>
      days.map(at),
    ),
  };
}

type Reader = (day: number) => number | null;
