import { ApiError, type ResponseOf } from 'postern/client';
import { useEffect, useState } from 'react';
import { api, explain } from '../api.ts';

export type Weather = ResponseOf<'weather'>;

export interface Search {
  city: string;
}

interface Result {
  search: Search;
  weather?: Weather;
  problem?: string;
}

/** The route's `notFound` text. A gateway that has no weather route answers 404 too. */
const UNKNOWN_PLACE = 'No place has that name.';

function problemWith({ city }: Search, error: unknown): string {
  if (!(error instanceof ApiError) || error.code !== 'not_found') return explain(error);
  if (error.message === UNKNOWN_PLACE) return `No place called “${city}” was found.`;
  return `/api/weather answered 404: ${error.message}`;
}

/** The latest answer. The last weather stays in place while the next is loading. */
export function useWeather(search: Search) {
  const [result, setResult] = useState<Result>();

  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    api.get('/api/weather', { query: search, signal }).then(
      (weather) => setResult({ search, weather }),
      (error) => {
        if (!signal.aborted) setResult({ search, problem: problemWith(search, error) });
      },
    );
    // A slow answer to an old search must not replace a newer one.
    return () => controller.abort();
  }, [search]);

  const loading = result?.search !== search;
  return { loading, weather: result?.weather, problem: loading ? undefined : result?.problem };
}
