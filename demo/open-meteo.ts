import { forecast } from './forecast.ts';
import { type Resource, type StandIn, startStandIn } from './loopback.ts';
import { findPlaces, PLACES } from './places.ts';

/** The free service runs one call at a time for an address, and refuses any beyond this many in all. */
const MOST_AT_ONCE = 5;

export interface OpenMeteo {
  forecast: StandIn;
  geocoding: StandIn;
  /** Calls running or queued, the most there have been, and how many were refused for it. */
  load: { now: number; peak: number; refused: number };
  /** Set it to delay a call, or to answer it some other way by returning a resource. */
  intercept?: (url: URL) => Promise<Resource | undefined> | Resource | undefined;
}

function json(value: object, status = 200): Resource {
  return { status, type: 'application/json; charset=utf-8', body: JSON.stringify(value) };
}

export function failure(status: number, reason: string): Resource {
  return json({ error: true, reason }, status);
}

function search(query: URLSearchParams): object {
  const name = query.get('name');
  const count = Number(query.get('count') ?? 10);
  if (name === null) throw new RangeError('Parameter name is required.');
  if (!(count >= 1 && count <= 100)) throw new RangeError('Parameter count must be between 1 and 100.');
  const results = findPlaces(name)
    .slice(0, count)
    .map((place) => {
      const { countryCode, warmth: _, ...fields } = place;
      const all = {
        id: PLACES.indexOf(place) + 1,
        ...fields,
        feature_code: 'PPL',
        country_code: countryCode,
      };
      // The real service leaves out every zero and empty value.
      return Object.fromEntries(Object.entries(all).filter(([, value]) => value));
    });
  return { ...(results.length > 0 && { results }), generationtime_ms: 0.4 };
}

/** Open-Meteo's two services, with invented weather. They share one queue, as the real ones may. */
export async function startOpenMeteo(): Promise<OpenMeteo> {
  const load = { now: 0, peak: 0, refused: 0 };
  let queue: Promise<unknown> = Promise.resolve();

  const start = (path: string, answer: (query: URLSearchParams) => object) =>
    startStandIn((url) => {
      if (url.pathname !== path) return failure(404, 'Not Found');
      if (load.now >= MOST_AT_ONCE) {
        load.refused++;
        return failure(429, 'Too many concurrent requests');
      }
      load.peak = Math.max(load.peak, ++load.now);
      const turn = queue
        .then(async () => (await service.intercept?.(url)) ?? json(answer(url.searchParams)))
        .catch((error: Error) => failure(error instanceof RangeError ? 400 : 500, error.message))
        .finally(() => load.now--);
      queue = turn;
      return turn;
    });

  const service: OpenMeteo = {
    forecast: await start('/v1/forecast', forecast),
    geocoding: await start('/v1/search', search),
    load,
  };
  return service;
}
