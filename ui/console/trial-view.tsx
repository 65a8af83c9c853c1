import { Fragment, useEffect, useState } from 'react';
import styles from './console.module.css';
import { Labelled } from './controls.tsx';
import { bytes, latency } from './format.ts';
import type { Trial } from './trial.ts';

export function TrialView({ url, trial }: { url: string; trial?: Trial }) {
  return (
    <div className={styles.reply}>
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

function Reply({ trial: { status, duration, headers, size, isWhole, body } }: { trial: Trial }) {
  const tone = status >= 500 ? 'bad' : status >= 400 ? 'warn' : 'good';
  return (
    <>
      <h3 className={styles.status}>
        <span className={`badge ${tone}`}>Status {status}</span>{' '}
        <span className="muted">
          {latency(duration)}, {isWhole ? bytes(size) : `only the first ${bytes(size)} read`}
        </span>
      </h3>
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
