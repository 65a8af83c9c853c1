import type { Timeline, TimelineEntry } from '../../gateway/recording/timeline.ts';
import { count } from './format.ts';
import styles from './timeline.module.css';

/** As a share of the whole, so that the quickest entry still shows. */
const NARROWEST_BAR = 0.008;

const milliseconds = (time: number) => `${time.toFixed(time < 100 ? 1 : 0)} ms`;

export function TimelineView({ timeline: { entries, omitted, duration, notes } }: { timeline: Timeline }) {
  const numbered = entries.map((entry, position) => ({ entry, position }));
  return (
    <>
      <Notes notes={notes} />
      <ol className={styles.timeline} aria-label="Timeline">
        {numbered.map(({ entry, position }) => (
          <Row key={position} entry={entry} total={duration} />
        ))}
      </ol>
      {omitted > 0 && <p className="muted">{count(omitted)} more are not shown.</p>}
    </>
  );
}

function Row({ entry, total }: { entry: TimelineEntry; total: number }) {
  const { kind, name, start, duration, outcome, failed, runs, place, sent, value, notes } = entry;
  const width = Math.max(NARROWEST_BAR, duration / total);
  const left = Math.min(start / total, 1 - width);
  const line = (
    <span className={styles.line}>
      <span>
        <span className={styles.kind}>{kind}</span> <b>{name}</b>{' '}
        <span className={failed ? 'badge bad' : styles.kind}>
          {outcome}
          {runs && ` ${count(runs)} times`}
        </span>
      </span>
      <svg aria-hidden="true">
        <rect x={`${left * 100}%`} width={`${width * 100}%`} height="100%" rx="2" />
      </svg>
      <span className={styles.time}>{kind !== 'cache' && milliseconds(duration)}</span>
    </span>
  );
  const hasDetails = Boolean(place || value) || notes.length > 0;
  return (
    <li data-kind={kind} data-failed={failed}>
      {hasDetails ? (
        <details open={failed || notes.length > 0}>
          <summary>{line}</summary>
          <div className={styles.details}>
            {place && <code>{place}</code>}
            <Notes notes={notes} />
            {value && <pre>{value}</pre>}
            {sent && (
              <details>
                <summary>What was sent</summary>
                <pre>{sent}</pre>
              </details>
            )}
          </div>
        </details>
      ) : (
        line
      )}
    </li>
  );
}

function Notes({ notes }: { notes: string[] }) {
  return notes.length > 0 && <p className={`notice warn ${styles.notes}`}>{notes.join('\n')}</p>;
}
