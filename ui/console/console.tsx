import { useCallback, useState } from 'react';
import { Dashboard } from './dashboard.tsx';
import { SignIn } from './sign-in.tsx';
import type { Session } from './use-live.ts';

export function Console({ basePath }: { basePath: string }) {
  const [{ session, reason }, setState] = useState<{ session?: Session; reason?: string }>({});
  const lock = useCallback((reason?: string) => setState({ reason }), []);
  if (session) return <Dashboard session={session} onLock={lock} />;
  return <SignIn basePath={basePath} reason={reason} onOpen={(session) => setState({ session })} />;
}
