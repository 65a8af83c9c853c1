export interface Place {
  name: string;
  country: string;
  countryCode: string;
  latitude: number;
  longitude: number;
  timezone: string;
  /** Invented: the temperature that the sample weather varies around, or null where readings are missing. */
  warmth: number | null;
}

const ROWS = [
  ['Paris', 'France', 'FR', 48.85, 2.35, 'Europe/Paris', 17],
  ['Paris', 'United States', 'US', 33.66, -95.56, 'America/Chicago', 26],
  ['London', 'United Kingdom', 'GB', 51.51, -0.13, 'Europe/London', 13],
  ['Berlin', 'Germany', 'DE', 52.52, 13.41, 'Europe/Berlin', 12],
  ['Lisbon', 'Portugal', 'PT', 38.72, -9.13, 'Europe/Lisbon', 22],
  ['Zürich', 'Switzerland', 'CH', 47.37, 8.55, 'Europe/Zurich', 9],
  ['Reykjavík', 'Iceland', 'IS', 64.14, -21.9, 'Atlantic/Reykjavik', -1],
  ['New York', 'United States', 'US', 40.71, -74.01, 'America/New_York', 15],
  ['San Francisco', 'United States', 'US', 37.77, -122.42, 'America/Los_Angeles', 16],
  ['São Paulo', 'Brazil', 'BR', -23.55, -46.64, 'America/Sao_Paulo', 25],
  ['Nairobi', 'Kenya', 'KE', -1.28, 36.82, 'Africa/Nairobi', 23],
  ['Mumbai', 'India', 'IN', 19.07, 72.88, 'Asia/Kolkata', 31],
  ['Singapore', 'Singapore', 'SG', 1.29, 103.85, 'Asia/Singapore', 30],
  ['Tokyo', 'Japan', 'JP', 35.69, 139.69, 'Asia/Tokyo', 19],
  ['Sydney', 'Australia', 'AU', -33.87, 151.21, 'Australia/Sydney', 24],
  // The awkward ones: a zero longitude, no coordinates and no country, and no readings.
  ['Greenwich', 'United Kingdom', 'GB', 51.48, 0, 'Europe/London', 13],
  ['Null Island', '', '', 0, 0, 'GMT', 27],
  ['Longyearbyen', 'Svalbard and Jan Mayen', 'SJ', 78.22, 15.64, 'Arctic/Longyearbyen', null],
] as const;

export const PLACES: Place[] = ROWS.map(
  ([name, country, countryCode, latitude, longitude, timezone, warmth]) => ({
    name,
    country,
    countryCode,
    latitude,
    longitude,
    timezone,
    warmth,
  }),
);

const fold = (text: string) => text.normalize('NFD').replace(/\p{M}/gu, '').trim().toLowerCase();

/** Open-Meteo's rules: two letters match a whole name, more match a prefix, and a country may follow a comma. */
export function findPlaces(search: string): Place[] {
  const [name = '', country] = search.split(',').map(fold);
  return PLACES.filter(
    (place) =>
      (name.length > 2 ? fold(place.name).startsWith(name) : fold(place.name) === name) &&
      (!country || country === fold(place.country) || country === fold(place.countryCode)),
  );
}
