import { ApiError, type ResponseOf } from 'postern/client';
import { useEffect, useState } from 'react';
import { api, explain } from '../api.ts';

export type Weather = ResponseOf<'weather'>;

export interface Search {
  city: string;
  units: 'metric' | 'imperial';
}

interface Result {
  search: Search;
  weather?: Weather;
  problem?: string;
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
        if (signal.aborted) return;
        const unknown = error instanceof ApiError && error.code === 'not_found';
        const problem = unknown ? `No place called “${search.city}” was found.` : explain(error);
        setResult({ search, problem });
      },
    );
    // A slow answer to an old search must not replace a newer one.
    return () => controller.abort();
  }, [search]);

  const loading = result?.search !== search;
  return { loading, weather: result?.weather, problem: loading ? undefined : result?.problem };
}
