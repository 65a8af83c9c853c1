import { Fragment, useEffect, useState } from 'react';
import { CACHE_WORDS } from '../../gateway/recording/cache-words.ts';
import styles from './console.module.css';
import { Labelled } from './controls.tsx';
import { bytes, latency, toneOf } from './format.ts';
import { TimelineView } from './timeline-view.tsx';
import type { Trial } from './trial.ts';

/** The form is often taller than the window, and the reply would appear out of sight. */
function bringIntoView(element: HTMLElement | null): void {
  element?.scrollIntoView({ block: 'nearest' });
}

export function TrialView({ url, trial }: { url: string; trial?: Trial }) {
  return (
    <div className={styles.reply} ref={bringIntoView}>
      <Labelled label="URL">
        <input className="field" readOnly value={location.origin + url} onFocus={(e) => e.target.select()} />
      </Labelled>
      {trial?.status === 0 && (
        <p className="notice">The reply is a redirect. It was not followed, and browsers hide its headers.</p>
      )}
      {trial && trial.status > 0 && <Reply trial={trial} />}
    </div>
  );
}

function Reply({ trial }: { trial: Trial }) {
  const { status, duration, headers, size, isWhole, body, cacheResult, timeline } = trial;
  return (
    <>
      <h3 className={styles.status}>
        <span className={`badge ${toneOf(status)}`}>Status {status}</span>{' '}
        <span className="muted">
          {latency(duration)}, {isWhole ? bytes(size) : `only the first ${bytes(size)} read`}
          {cacheResult && `, cache ${CACHE_WORDS[cacheResult]}`}
        </span>
      </h3>
      {timeline && <TimelineView timeline={timeline} />}
      <dl className={styles.headers}>
        {headers.map(([name, value]) => (
          <Fragment key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </Fragment>
        ))}
      </dl>
      {body instanceof Blob && <Picture blob={body} />}
      {body === null && <p className="muted">The body is binary.</p>}
      {typeof body === 'string' && body && (
        <textarea
          className={`${styles.code} ${styles.body}`}
          aria-label="Body of the reply"
          readOnly
          rows={Math.min(16, body.split('\n', 16).length + 1)}
          value={body}
        />
      )}
    </>
  );
}

function Picture({ blob }: { blob: Blob }) {
  const [src, setSrc] = useState<string>();
  useEffect(() => {
    const url = URL.createObjectURL(blob);
    setSrc(url);
    return () => URL.revokeObjectURL(url);
  }, [blob]);
  return src && <img className={styles.picture} src={src} alt="Body of the reply" />;
}
