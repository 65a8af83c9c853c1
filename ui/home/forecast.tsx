import { SkyIcon } from './sky-icon.tsx';
import type { Weather } from './use-weather.ts';
import styles from './weather.module.css';

// A forecast's dates are the city's own, so the visitor's time zone must not shift them.
const WEEKDAY = new Intl.DateTimeFormat('en', { weekday: 'short', timeZone: 'UTC' });

const reading = (value: number | null, unit: string) =>
  value === null ? '–' : `${Math.round(value)}${unit}`;

function Days({ days }: { days: Weather['daily'] }) {
  const known = days.flatMap(({ min, max }) => [min, max]).filter((value) => value !== null);
  const coldest = Math.min(...known);
  const share = (value: number) => (100 * (value - coldest)) / (Math.max(...known) - coldest || 1);
  return (
    <ol className={styles.days} aria-label="Forecast">
      {days.map(({ date, condition, description, min, max }) => (
        <li key={date}>
          <time dateTime={date}>{WEEKDAY.format(new Date(date))}</time>
          <SkyIcon condition={condition} label={description} />
          <strong>
            <span className="visually-hidden">High </span>
            {reading(max, '°')}
          </strong>
          <span className={styles.range}>
            {min !== null && max !== null && (
              <span style={{ insetInline: `${share(min)}% ${100 - share(max)}%` }} />
            )}
          </span>
          <span className="muted">
            <span className="visually-hidden">Low </span>
            {reading(min, '°')}
          </span>
        </li>
      ))}
    </ol>
  );
}

export function Forecast({ weather }: { weather: Weather }) {
  const { city, country, temperature, description, humidity, windSpeed, units } = weather;
  return (
    <div className={styles.forecast}>
      <div className={styles.now}>
        <h3>{country ? `${city}, ${country}` : city}</h3>
        <p className={styles.temperature}>
          <SkyIcon condition={weather.condition} night={!weather.isDay} />
          {reading(temperature, units.temperature)}
        </p>
        <dl>
          <div>
            <dt>Sky</dt>
            <dd>{description}</dd>
          </div>
          <div>
            <dt>Humidity</dt>
            <dd>{reading(humidity, units.humidity)}</dd>
          </div>
          <div>
            <dt>Wind</dt>
            <dd>{reading(windSpeed, ` ${units.windSpeed}`)}</dd>
          </div>
        </dl>
      </div>
      <Days days={weather.daily} />
    </div>
  );
}
