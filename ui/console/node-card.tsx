import type { LoadReport, Snapshot } from '../../gateway/public/snapshot.ts';
import { Card } from '../card.tsx';
import styles from './console.module.css';
import { bytes, clock, count, counted, span } from './format.ts';

const REDIS = {
  up: ['good', 'Connected'],
  down: ['bad', 'Away'],
  memory: ['', 'Not used'],
};

export function NodeCard({ snapshot }: { snapshot: Snapshot }) {
  const { at, startedAt, redis, lastLoad, reloads, totals } = snapshot;
  const [tone, redisState] = REDIS[redis];
  const hasReloaded = reloads.ok + reloads.failed > 0;
  return (
    <Card title="This node">
      <dl className={styles.facts}>
        <dt>Last reload</dt>
        <dd>
          {hasReloaded ? (
            <>
              {span(at - lastLoad.at)} ago{' '}
              <span className={`badge ${lastLoad.ok ? 'good' : 'bad'}`}>
                {lastLoad.ok ? 'Applied' : 'Refused'}
              </span>
            </>
          ) : (
            'None since the start'
          )}
        </dd>
        <dt>Reloads</dt>
        <dd>
          {count(reloads.ok)} applied, {count(reloads.failed)} refused
        </dd>
        <dt>Redis</dt>
        <dd>
          <span className={`badge ${tone}`}>{redisState}</span>
        </dd>
        <dt>Running for</dt>
        <dd>{span(at - startedAt)}</dd>
        <dt>Memory</dt>
        <dd>{bytes(totals.memoryBytes)}</dd>
        <dt>Cache</dt>
        <dd>
          {counted(totals.cacheEntries, 'record')}, {bytes(totals.cacheBytes)}
        </dd>
      </dl>
      {lastLoad.warnings.length > 0 && (
        <details className="notice warn">
          <summary>{counted(lastLoad.warnings.length, 'warning')}</summary>
          <pre className={styles.report}>{lastLoad.warnings.join('\n\n')}</pre>
        </details>
      )}
    </Card>
  );
}

export function ReloadFailure({ report }: { report: LoadReport }) {
  if (report.ok) return null;
  return (
    <div className="notice bad" role="alert">
      <strong>The routes file was refused at {clock(report.at)}.</strong> The previous version is still
      serving.
      <pre className={styles.report}>{report.error}</pre>
    </div>
  );
}
