import type { Weather } from './use-weather.ts';

const KM_IN_A_MILE = 1.609344;

const toFahrenheit = (celsius: number | null) => (celsius === null ? null : celsius * 1.8 + 32);

/**
 * The route can convert too, but it rounds to tenths. Rounded again for the page, 13.6 °C would show as 57 °F
 * and not 56.
 */
export function inImperialUnits(weather: Weather): Weather {
  const { temperature, windSpeed, daily, units } = weather;
  return {
    ...weather,
    temperature: toFahrenheit(temperature),
    windSpeed: windSpeed === null ? null : windSpeed / KM_IN_A_MILE,
    daily: daily.map((day) => ({ ...day, min: toFahrenheit(day.min), max: toFahrenheit(day.max) })),
    units: { ...units, temperature: '°F', windSpeed: 'mph' },
  };
}
