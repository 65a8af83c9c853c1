import { type PointerEvent, useState } from 'react';
import { Card } from '../card.tsx';
import styles from './charts.module.css';
import { HISTORY, type Point } from './figures.ts';
import { clock, latency, NOTHING, percent, rough, span } from './format.ts';
import { linear, logarithmic, type Scale } from './scales.ts';
import { INTERVAL } from './use-live.ts';

const MINUTE = 60_000;

interface Series {
  key: Exclude<keyof Point, 'at'>;
  label: string;
  colour: string;
  /** So that lines differ by more than colour. */
  dashes?: string;
}

interface Chart {
  title: string;
  /** The first is the headline. */
  series: [Series, ...Series[]];
  format(value: number): string;
  scale(peak: number): Scale;
}

const CHARTS: Chart[] = [
  {
    title: 'Traffic',
    series: [
      { key: 'requests', label: 'requests', colour: 'var(--line)' },
      { key: 'clientErrors', label: '4xx', colour: 'var(--line-warm)', dashes: '5 4' },
      { key: 'serverErrors', label: '5xx', colour: 'var(--line-bad)', dashes: '1 4' },
    ],
    format: (rate) => `${rough(rate)}/s`,
    scale: linear,
  },
  {
    title: 'Latency',
    series: [
      { key: 'median', label: 'median', colour: 'var(--line)' },
      { key: 'p95', label: '95th percentile', colour: 'var(--line-warm)', dashes: '5 4' },
    ],
    format: latency,
    // One slow call would flatten everything else on a linear scale.
    scale: logarithmic,
  },
  {
    title: 'Hit rate',
    series: [{ key: 'hitRate', label: 'from the cache', colour: 'var(--good)' }],
    format: percent,
    scale: linear,
  },
];

export function Charts({ points, now }: { points: Point[]; now: number }) {
  const [pointedAt, setPointedAt] = useState<number>();
  const minutes = Math.max(1, Math.ceil((now - (points[0]?.at ?? now)) / MINUTE));
  const width = Math.min(minutes * MINUTE, HISTORY * INTERVAL);
  const shown = points.filter(({ at }) => at >= now - width);
  const x = (at: number) => 100 - ((now - at) / width) * 100;
  const distance = (point: Point) => Math.abs(x(point.at) - (pointedAt ?? 100));
  const [current] = shown.toSorted((a, b) => distance(a) - distance(b));

  function point({ currentTarget, clientX }: PointerEvent) {
    const box = currentTarget.getBoundingClientRect();
    setPointedAt(((clientX - box.left) / box.width) * 100);
  }

  return (
    <div className={styles.charts}>
      {CHARTS.map((chart) => {
        const { title, series, format, scale } = chart;
        const [headline, ...others] = series;
        const peak = Math.max(0, ...shown.flatMap((point) => series.map(({ key }) => point[key] ?? 0)));
        const { marks, height } = scale(peak);
        const y = (value: number) => 100 - height(value) * 100;
        const read = ({ key }: Series, value = current?.[key] ?? null) =>
          value === null ? NOTHING : format(value);
        const when = pointedAt !== undefined && current && <span className="muted">{clock(current.at)}</span>;
        return (
          <Card key={title} title={title} aside={when} className={styles.chart}>
            <div className={styles.readout}>
              <p className={styles.headline}>
                <strong>{read(headline)}</strong> <span className="muted">{headline.label}</span>
              </p>
              <p className={styles.legend}>
                {others.map((one) => (
                  <span key={one.key}>
                    <svg viewBox="0 0 16 4" aria-hidden="true" color={one.colour}>
                      <path d="M1 2h14" className={styles.line} strokeDasharray={one.dashes} />
                    </svg>
                    {one.label} <b>{read(one)}</b>
                  </span>
                ))}
                {others.length === 0 && <span>of requests on cached routes</span>}
              </p>
            </div>
            <div className={styles.plot}>
              <div className={styles.scale} aria-hidden="true">
                {marks.map((mark) => (
                  <span key={mark}>{format(mark)}</span>
                ))}
              </div>
              <svg
                viewBox="0 0 100 100"
                preserveAspectRatio="none"
                role="img"
                aria-label={`${title} over the last ${span(width)}, with a peak of ${format(peak)}`}
                onPointerMove={point}
                onPointerLeave={() => setPointedAt(undefined)}
              >
                <path d={marks.map((mark) => `M0 ${y(mark)}h100`).join('')} className={styles.grid} />
                {series.map((one) => (
                  <Line key={one.key} series={one} filled={one === headline} points={shown} x={x} y={y} />
                ))}
                {when && <path d={`M${x(current.at)} 0v100`} className={styles.cursor} />}
              </svg>
              <div className={styles.times} aria-hidden="true">
                <span>{span(width)} ago</span>
                <span>now</span>
              </div>
            </div>
          </Card>
        );
      })}
    </div>
  );
}

interface LineProps {
  series: Series;
  filled: boolean;
  points: Point[];
  x(at: number): number;
  y(value: number): number;
}

function Line({ series: { key, colour, dashes }, filled, points, x, y }: LineProps) {
  if (!filled && points.every((point) => !point[key])) return null;
  // An interval with nothing to measure breaks the line.
  const runs: [number, number][][] = [[]];
  for (const point of points) {
    const value = point[key];
    if (value === null) runs.push([]);
    else runs.at(-1)?.push([x(point.at), y(value)]);
  }
  const drawn = runs.filter((run) => run.length > 0);
  const trace = (run: [number, number][]) => `M${run.map((xy) => xy.map((n) => n.toFixed(2))).join('L')}`;
  const area = drawn.map((run) => `${trace(run)}V100H${run[0]?.[0].toFixed(2)}Z`);
  const dots = drawn.filter((run) => run.length === 1).map((run) => `${trace(run)}h0`);
  return (
    <g color={colour}>
      {filled && <path d={area.join('')} className={styles.area} />}
      <path d={drawn.map(trace).join('')} className={styles.line} strokeDasharray={dashes} />
      <path d={dots.join('')} className={`${styles.line} ${styles.dots}`} />
    </g>
  );
}
