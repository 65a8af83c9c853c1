import { useState } from 'react';
import { Card } from '../card.tsx';
import { Forecast } from './forecast.tsx';
import { inImperialUnits } from './units.ts';
import { type Search, useWeather } from './use-weather.ts';
import styles from './weather.module.css';

const UNITS = [
  ['metric', '°C'],
  ['imperial', '°F'],
] as const;

export function WeatherCard({ isSample }: { isSample: boolean }) {
  const [search, setSearch] = useState<Search>({ city: 'Paris' });
  const [shownUnits, setShownUnits] = useState<'metric' | 'imperial'>('metric');
  const [typed, setTyped] = useState(search.city);
  const { loading, weather, problem } = useWeather(search);
  const summary = weather && `${weather.city}: ${weather.description}`;

  return (
    <Card title="Weather" className={styles.card} aside={<code className="badge">/api/weather</code>}>
      <form
        className={styles.search}
        onSubmit={(event) => {
          event.preventDefault();
          setSearch({ city: typed.trim() });
        }}
      >
        <input
          className="field"
          type="search"
          aria-label="City"
          placeholder="City, such as Tokyo"
          required
          minLength={2}
          maxLength={100}
          value={typed}
          onChange={(event) => setTyped(event.target.value)}
        />
        <button type="submit" className="button primary">
          Search
        </button>
        <fieldset className={styles.units}>
          <legend className="visually-hidden">Units</legend>
          {UNITS.map(([units, label]) => (
            <label key={units}>
              <input
                type="radio"
                name="units"
                checked={shownUnits === units}
                onChange={() => setShownUnits(units)}
              />
              {label}
            </label>
          ))}
        </fieldset>
      </form>

      <div className={styles.result} data-loading={loading}>
        <p role="status" className={loading && !weather ? 'notice' : 'visually-hidden'}>
          {loading ? `Looking up ${search.city}…` : summary}
        </p>
        {problem && (
          <p role="alert" className="notice bad">
            {problem}
          </p>
        )}
        {weather && <Forecast weather={shownUnits === 'imperial' ? inImperialUnits(weather) : weather} />}
      </div>

      <p className="muted">
        {isSample && 'These readings are invented, and only a few large cities are known. Outside the demo: '}
        <a href="https://open-meteo.com/">Weather data by Open-Meteo.com</a>, places by{' '}
        <a href="https://www.geonames.org/">GeoNames</a>.
      </p>
    </Card>
  );
}
