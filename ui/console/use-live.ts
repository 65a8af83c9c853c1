import { useEffect, useRef, useState } from 'react';
import type { RouteSummary } from '../../gateway/admin/route-summary.ts';
import { messageOf } from '../../gateway/core/errors.ts';
import type { Snapshot } from '../../gateway/public/snapshot.ts';
import { type Admin, TokenRefused } from './admin.ts';
import { record } from './figures.ts';

export const INTERVAL = 2000;
/** A snapshot costs the gateway time for each route with figures, so large ones are asked for less often. */
const ROUTES_PER_INTERVAL = 2000;

export interface Session {
  admin: Admin;
  snapshot: Snapshot;
  routes: RouteSummary[];
}

/** Polls for figures, one call at a time, and fetches the routes again after a reload. */
export function useLive(session: Session, paused: boolean, onRefused: () => void) {
  const [tracks, setTracks] = useState(() => record([], session.snapshot));
  const [routes, setRoutes] = useState(session.routes);
  const [failure, setFailure] = useState<string>();
  // Nodes load at different moments, so only a later load than any seen so far means new routes.
  const loadedAt = useRef(session.snapshot.lastLoad.at);
  const { admin } = session;

  useEffect(() => {
    if (paused) return;
    let stopped = false;
    let wait = INTERVAL;
    const refresh = async () => {
      const snapshot = await admin.stats();
      if (stopped) return;
      wait = INTERVAL * Math.max(1, Object.keys(snapshot.routes).length / ROUTES_PER_INTERVAL);
      setTracks((known) => record(known, snapshot));
      if (snapshot.lastLoad.at > loadedAt.current) {
        setRoutes((await admin.routes()).routes);
        loadedAt.current = snapshot.lastLoad.at;
      }
      setFailure(undefined);
    };
    const poll = async () => {
      try {
        if (!document.hidden) await refresh();
      } catch (error) {
        if (stopped) return;
        if (error instanceof TokenRefused) return onRefused();
        setFailure(messageOf(error));
      }
      if (!stopped) timer = setTimeout(poll, wait);
    };
    let timer = setTimeout(poll, INTERVAL / 2);
    return () => {
      stopped = true;
      clearTimeout(timer);
    };
  }, [admin, paused, onRefused]);

  return { tracks, routes, failure };
}
