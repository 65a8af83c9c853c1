import type { UpstreamFigures } from '../../gateway/public/snapshot.ts';
import { Card } from '../card.tsx';
import { usePages } from './controls.tsx';
import { percentile, type Track, total } from './figures.ts';
import { clock, count, counted, latency, span } from './format.ts';
import styles from './lists.module.css';

const WORST_FIRST = ['bad', 'warn', 'good', ''];

function healthOf(figures: UpstreamFigures, failing: number | undefined) {
  const { mocked, breaker, pausedFor, budget, targets } = figures;
  if (mocked) return { tone: 'warn', state: 'Mocked' };
  if (breaker === 'open') return { tone: 'bad', state: 'Breaker open' };
  if (budget.some(({ remaining }) => remaining === 0)) return { tone: 'bad', state: 'Budget spent' };
  const down = targets.filter(({ up }) => !up).length;
  if (down > 0)
    return { tone: down === targets.length ? 'bad' : 'warn', state: `${down} of ${targets.length} down` };
  if (pausedFor > 0) return { tone: 'warn', state: `Asked for a pause, ${span(pausedFor)} left` };
  if (breaker === 'half-open') return { tone: 'warn', state: 'Breaker half open' };
  if (failing === undefined) return { tone: '', state: 'No calls yet' };
  if (failing >= 0.5) return { tone: 'bad', state: 'Failing' };
  return failing > 0 ? { tone: 'warn', state: 'Some errors' } : { tone: 'good', state: 'Healthy' };
}

export function UpstreamsCard({ track: { snapshot, failing } }: { track: Track }) {
  const upstreams = Object.entries(snapshot.upstreams)
    .map(([name, figures]) => ({ name, ...figures, ...healthOf(figures, failing.get(name)) }))
    .sort((a, b) => WORST_FIRST.indexOf(a.tone) - WORST_FIRST.indexOf(b.tone));
  const { shown, pager } = usePages(upstreams, 6, 'upstreams');
  return (
    <Card title="Upstreams">
      {upstreams.length === 0 && <p className="muted">The routes file names no upstream.</p>}
      <ul className={styles.upstreams}>
        {shown.map(
          ({
            name,
            tone,
            state,
            latency: { counts },
            errors,
            lastError,
            active,
            queued,
            budget,
            targets,
          }) => (
            <li key={name}>
              <div>
                <p className={styles.title}>
                  <strong>{name}</strong> <span className={`badge ${tone}`}>{state}</span>
                </p>
                <p className="muted">
                  {counted(total(counts), 'call')}, {counted(total(errors), 'error')}
                  {total(counts) > 0 && `, p95 ${latency(percentile(0.95, counts, snapshot.buckets))}`}
                </p>
                {lastError && (
                  <p className={`${styles.note} ${styles.refusals}`}>
                    {Object.entries(errors)
                      .map(([kind, times]) => `${count(times)} × ${kind}`)
                      .join(', ')}
                    . Last at {clock(lastError.at)}: {lastError.detail}
                  </p>
                )}
                <p className="muted">
                  {count(active)} under way, {count(queued)} waiting
                </p>
                {targets.map(({ origin, up }) => (
                  <p key={origin} className="muted">
                    {origin} <span className={`badge ${up ? 'good' : 'bad'}`}>{up ? 'Up' : 'Ejected'}</span>
                  </p>
                ))}
              </div>
              <div className={styles.budgets}>
                {budget.length === 0 && <p className="muted">No budget</p>}
                {budget.map(({ limit, window, remaining }) => (
                  <p key={window} className={styles.budget} data-low={remaining < limit / 5}>
                    <span>
                      <b>{count(remaining)}</b> left of {count(limit)} per {span(window)}
                    </span>
                    <svg aria-hidden="true">
                      <rect width={`${(remaining / limit) * 100}%`} height="100%" />
                    </svg>
                  </p>
                ))}
              </div>
            </li>
          ),
        )}
      </ul>
      {pager}
    </Card>
  );
}
