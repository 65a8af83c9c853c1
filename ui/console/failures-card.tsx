import type { FailedRequest } from '../../gateway/public/snapshot.ts';
import { Card } from '../card.tsx';
import { usePages } from './controls.tsx';
import { clock, count, toneOf } from './format.ts';
import styles from './lists.module.css';

export const FAILURE_SEARCH = 'failure-search';

interface Props {
  failures: FailedRequest[];
  search: string;
  onSearch(text: string): void;
}

/** `route:NAME` finds one route's failures and no others. Any other text may stand anywhere in a failure. */
function matches(failure: FailedRequest, wanted: string): boolean {
  const { route, path, status, code, detail, cause, upstream, step, requestIds } = failure;
  if (wanted.startsWith('route:')) return route === wanted.slice('route:'.length);
  const text = [route, path, status, code, detail, cause, upstream, step].join(' ').toLowerCase();
  return requestIds.includes(wanted) || text.includes(wanted.toLowerCase());
}

export function FailuresCard({ failures, search, onSearch }: Props) {
  const wanted = search.trim();
  const found = failures.filter((failure) => matches(failure, wanted));
  const numbered = found.map((failure, position) => ({ failure, position }));
  const { shown, pager } = usePages(numbered, 6, 'failures');
  const searchField = (
    <div className={styles.tools}>
      <input
        id={FAILURE_SEARCH}
        className="field"
        type="search"
        aria-label="Search failures"
        placeholder="Request id, route, upstream or status"
        value={search}
        onChange={(event) => onSearch(event.target.value)}
      />
    </div>
  );
  return (
    <Card title="Latest failures" aside={searchField}>
      {found.length === 0 && (
        <p className="muted" role="status">
          {wanted
            ? 'None of the failures that this node remembers matches. The request may have succeeded, reached another node, or failed too long ago.'
            : 'No request has failed on this node.'}
        </p>
      )}
      <ul className={styles.failures}>
        {shown.map(({ failure, position }) => (
          <Row key={position} failure={failure} wanted={wanted} />
        ))}
      </ul>
      {pager}
    </Card>
  );
}

function Row({ failure, wanted }: { failure: FailedRequest; wanted: string }) {
  const { at, firstAt, method, path, route, status, code, cause, upstream, step, requestId } = failure;
  const isRepeated = failure.count > 1;
  const isEarlierOne = wanted !== requestId && failure.requestIds.includes(wanted);
  return (
    <li>
      <div>
        <p className={styles.title}>
          <strong>{route}</strong>
          <span className={`badge ${toneOf(status)}`}>
            {status} {code}
          </span>
          {isRepeated && <span className="badge">{count(failure.count)} times</span>}
        </p>
        <code>
          <span className={styles.methods}>{method}</span> {path}
        </code>
        <p className={styles.note}>
          {isRepeated ? `First at ${clock(firstAt)}, last at` : 'At'} {clock(at)}, <code>{requestId}</code>
        </p>
        {isEarlierOne && (
          <p className={styles.note}>
            <code>{wanted}</code> failed in the same way.
          </p>
        )}
      </div>
      <div className={styles.reason}>
        <p>{reasonOf(failure)}</p>
        {cause && <Cause text={cause} />}
        {(upstream || step) && (
          <p className={styles.badges}>
            {upstream && <span className={`badge ${styles.guard}`}>upstream {upstream}</span>}
            {step && <span className={`badge ${styles.guard}`}>step {step}</span>}
          </p>
        )}
      </div>
    </li>
  );
}

/** A stack trace is folded after its first frame, which is usually the app's own. */
function Cause({ text }: { text: string }) {
  const lines = text.split('\n');
  const shown = lines.findIndex((line) => /^\s+at /.test(line)) + 1 || lines.length;
  return (
    <>
      <pre className={styles.cause}>{lines.slice(0, shown).join('\n')}</pre>
      {lines.length > shown && (
        <details>
          <summary className={styles.note}>The rest of the stack</summary>
          <pre className={styles.cause}>{lines.slice(shown).join('\n')}</pre>
        </details>
      )}
    </>
  );
}

function reasonOf({ status, code, detail, upstream }: FailedRequest): string {
  // The caller is told only to see the log.
  if (code === 'internal_error') return 'Something threw:';
  if (detail) return detail;
  if (upstream) return `The upstream ${upstream} answered ${status}, and the caller got that reply.`;
  return `The route's handler answered ${status}.`;
}
