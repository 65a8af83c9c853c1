import { useCallback, useState } from 'react';
import { Charts } from './charts.tsx';
import styles from './console.module.css';
import { Failure } from './controls.tsx';
import { FAILURE_SEARCH, FailuresCard } from './failures-card.tsx';
import { silenceOf, type Track } from './figures.ts';
import { clock, count } from './format.ts';
import { Frame } from './frame.tsx';
import { NodeCard, ReloadFailure } from './node-card.tsx';
import { PurgeCard } from './purge-card.tsx';
import { RoutesCard } from './routes-card.tsx';
import { ROUTE_FIELD, TryCard } from './try-card.tsx';
import { UpstreamsCard } from './upstreams-card.tsx';
import { type Session, useLive } from './use-live.ts';

export function Dashboard({ session, onLock }: { session: Session; onLock(reason?: string): void }) {
  const [paused, setPaused] = useState(false);
  const [pinned, setPinned] = useState('');
  const [tried, setTried] = useState(session.routes[0]?.name ?? '');
  const [search, setSearch] = useState('');
  const onRefused = useCallback(() => onLock('The admin token has changed. Enter the new one.'), [onLock]);
  const { tracks, routes, failure } = useLive(session, paused, onRefused);
  const track = tracks.find(({ id }) => id === pinned) ?? tracks[0];
  if (!track) return null;
  const { snapshot } = track;

  function tryRoute(name: string) {
    setTried(name);
    document.getElementById(ROUTE_FIELD)?.focus();
  }

  function showFailures(text: string) {
    setSearch(text);
    const field = document.getElementById(FAILURE_SEARCH);
    field?.focus({ preventScroll: true });
    field?.closest('section')?.scrollIntoView();
  }

  const silence = silenceOf(track, tracks);
  const state = paused ? 'Paused' : failure ? 'No answer' : (silence ?? 'Live');
  const actions = (
    <div className={styles.actions}>
      <span className={styles.state} data-state={state}>
        {state}
      </span>
      <button type="button" onClick={() => setPaused(!paused)}>
        {paused ? 'Resume' : 'Pause'}
      </button>
      <button type="button" onClick={() => onLock()}>
        Lock
      </button>
    </div>
  );

  return (
    <Frame actions={actions} takesFocus>
      <Failure>{failure && `${failure} These figures are from ${clock(snapshot.at)}.`}</Failure>
      {silence && (
        <p className="notice warn" role="alert">
          {silence === 'Ended'
            ? 'This run has ended, and the node has started again.'
            : 'This node no longer answers.'}{' '}
          These figures are from {clock(snapshot.at)}.
        </p>
      )}
      <ReloadFailure report={snapshot.lastLoad} />
      {snapshot.redis === 'down' && (
        <p className="notice warn" role="alert">
          Redis is unavailable. Until it returns, this node counts limits and budgets, caches and purges
          alone.
        </p>
      )}
      <Scope track={track} tracks={tracks} pinned={pinned} onPin={setPinned} />
      <Charts points={track.points} now={snapshot.at} />
      <div className={styles.split}>
        <UpstreamsCard track={track} />
        <NodeCard snapshot={snapshot} />
      </div>
      <FailuresCard failures={snapshot.failures} search={search} onSearch={setSearch} />
      <RoutesCard
        routes={routes}
        snapshot={snapshot}
        onTry={tryRoute}
        onShowFailures={(name) => showFailures(`route:${name}`)}
      />
      <div className={`${styles.split} ${styles.ragged}`}>
        <TryCard admin={session.admin} routes={routes} name={tried} onName={setTried} />
        <PurgeCard admin={session.admin} routes={routes} />
      </div>
    </Frame>
  );
}

interface ScopeProps {
  track: Track;
  tracks: Track[];
  pinned: string;
  onPin(id: string): void;
}

function Scope({ track: { snapshot }, tracks, pinned, onPin }: ScopeProps) {
  const { node, totals, redis } = snapshot;
  return (
    <div className={styles.scope}>
      <p className="muted">
        These figures are one node’s: <strong>{node}</strong>
        {totals.processes > 1 && `, summed over its ${count(totals.processes)} workers`}.{' '}
        {redis === 'up' ? 'Budgets are those of all nodes together.' : 'Budgets count only its own calls.'}
      </p>
      {tracks.length > 1 && (
        <select className="field" aria-label="Node" value={pinned} onChange={(e) => onPin(e.target.value)}>
          <option value="">Whichever node answered last</option>
          {tracks
            .toSorted((a, b) => a.id.localeCompare(b.id))
            .map(({ id, snapshot }) => (
              <option key={id} value={id}>
                {snapshot.node}, started {clock(snapshot.startedAt)}
              </option>
            ))}
        </select>
      )}
    </div>
  );
}
