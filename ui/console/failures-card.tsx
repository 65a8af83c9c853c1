import type { FailedRequest } from '../../gateway/public/snapshot.ts';
import { Card } from '../card.tsx';
import { usePages } from './controls.tsx';
import { clock } from './format.ts';
import styles from './lists.module.css';

export function FailuresCard({ failures }: { failures: FailedRequest[] }) {
  const numbered = failures.map((failure, index) => ({ ...failure, position: index }));
  const { shown, pager } = usePages(numbered, 5, 'failures');
  return (
    <Card title="Latest failures">
      {failures.length === 0 && <p className="muted">No request has failed on this node.</p>}
      <ul className={styles.upstreams}>
        {shown.map(({ position, at, method, route, status, code, requestId }) => (
          <li key={position}>
            <p className={styles.title}>
              <strong>{route}</strong>
              <span className={`badge ${status >= 500 ? 'bad' : 'warn'}`}>
                {status} {code ?? 'from the upstream'}
              </span>
            </p>
            <p className="muted">
              {method} at {clock(at)}, <code>{requestId}</code>
            </p>
          </li>
        ))}
      </ul>
      {pager}
    </Card>
  );
}
