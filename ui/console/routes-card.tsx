import { useMemo, useState } from 'react';
import type { RouteSummary } from '../../gateway/admin/route-summary.ts';
import type { Counts, RouteFigures, Snapshot } from '../../gateway/public/snapshot.ts';
import { Card } from '../card.tsx';
import { usePages } from './controls.tsx';
import { hitRate, lookUp, percentile, total } from './figures.ts';
import { count, counted, latency, percent } from './format.ts';
import styles from './lists.module.css';

const failures = (statuses: Counts) => total(statuses, (status) => status >= '400');

const ORDERS = new Map<string, ((figures: RouteFigures) => number) | undefined>([
  ['As in the file', undefined],
  ['Busiest first', ({ statuses }) => total(statuses)],
  ['Most errors first', ({ statuses }) => failures(statuses)],
  ['Slowest first', ({ latency }) => latency.sum / total(latency.counts)],
]);

interface Props {
  routes: RouteSummary[];
  snapshot: Snapshot;
  onTry(name: string): void;
  onShowFailures(name: string): void;
}

export function RoutesCard({ routes, snapshot, onTry, onShowFailures }: Props) {
  const [filter, setFilter] = useState('');
  const [order, setOrder] = useState('');
  const matching = useMemo(() => {
    const wanted = filter.trim().toLowerCase();
    return routes.filter(({ name, path, handler, upstreams, guards }) =>
      [name, path, handler, ...upstreams, ...guards].some((text) => text.toLowerCase().includes(wanted)),
    );
  }, [routes, filter]);
  const weigh = ORDERS.get(order);
  const rows = matching
    .map((route) => {
      const figures = lookUp(snapshot.routes, route.name);
      return { route, figures, weight: (figures && weigh?.(figures)) || 0 };
    })
    .sort((a, b) => b.weight - a.weight);
  const { shown, pager, rewind } = usePages(rows, 20, 'routes');

  const tools = (
    <div className={styles.tools}>
      <input
        className="field"
        type="search"
        aria-label="Filter routes"
        placeholder="Name, path or guard"
        value={filter}
        onChange={(event) => {
          setFilter(event.target.value);
          rewind();
        }}
      />
      <select
        className="field"
        aria-label="Order of routes"
        onChange={(event) => {
          setOrder(event.target.value);
          rewind();
        }}
      >
        {Array.from(ORDERS.keys(), (name) => (
          <option key={name}>{name}</option>
        ))}
      </select>
    </div>
  );

  return (
    <Card title="Routes" aside={tools}>
      <p className="muted" role="status">
        {filter && `${count(matching.length)} of `}
        {counted(routes.length, 'route')}. Figures count from this node’s start.
      </p>
      <ul className={styles.routes}>
        {shown.map(({ route, figures }) => (
          <Row
            key={route.name}
            route={route}
            figures={figures}
            buckets={snapshot.buckets}
            onTry={onTry}
            onShowFailures={onShowFailures}
          />
        ))}
      </ul>
      {pager}
    </Card>
  );
}

interface RowProps {
  route: RouteSummary;
  figures: RouteFigures | undefined;
  buckets: number[];
  onTry(name: string): void;
  onShowFailures(name: string): void;
}

function Row({ route, figures, buckets, onTry, onShowFailures }: RowProps) {
  const { name, methods, path, handler, upstreams, guards, cache, timeout } = route;
  const { statuses = {}, refusals = {}, costs = {} } = figures ?? {};
  const errors = failures(statuses);
  const cells = {
    Requests: count(total(statuses)),
    Errors:
      errors === 0 ? (
        '0'
      ) : (
        <button
          type="button"
          className={styles.errors}
          aria-label={`${counted(errors, 'error')} of ${name}: show why`}
          onClick={() => onShowFailures(name)}
        >
          {count(errors)}
        </button>
      ),
    p95: latency(percentile(0.95, figures?.latency.counts ?? [], buckets)),
    Hits: percent(hitRate(figures?.cache ?? {})),
  };
  return (
    <li>
      <div>
        <p className={styles.title}>
          <strong>{name}</strong>
          <span className="muted">
            {upstreams.length > 0 ? `${handler} → ${upstreams.join(', ')}` : `${handler} handler`}
          </span>
        </p>
        <code>
          <span className={styles.methods}>{methods.join(' ')}</span> {path}
        </code>
      </div>
      <div className={styles.rules}>
        <p className={styles.badges}>
          {guards.length === 0 && <span className="badge warn">no guards</span>}
          {[...new Set(guards)].map((guard) => (
            <span key={guard} className={`badge ${styles.guard}`}>
              {guard}
            </span>
          ))}
        </p>
        <p className={styles.note}>
          Timeout {timeout}. {cache ? `Cache ${cache}.` : 'No cache.'}
        </p>
        {Object.entries(costs).map(([limit, amount]) => (
          <p key={limit} className={styles.note}>
            {`Charged ${count(amount)} to ${limit}.`}
          </p>
        ))}
        {total(refusals) > 0 && (
          <p className={`${styles.note} ${styles.refusals}`}>
            {Object.entries(refusals)
              .map(([code, times]) => `${count(times)} × ${code}`)
              .join(', ')}
          </p>
        )}
      </div>
      <dl className={styles.figures}>
        {Object.entries(cells).map(([label, value]) => (
          <div key={label}>
            <dt>{label}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
      <button type="button" className="button" aria-label={`Try ${name}`} onClick={() => onTry(name)}>
        Try
      </button>
    </li>
  );
}
