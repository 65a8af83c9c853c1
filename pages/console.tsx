import type { GetServerSidePropsContext, GetServerSidePropsResult } from 'next';
import Head from 'next/head';
import { useCallback, useState } from 'react';
import { sharedGateway } from '../gateway/server/shared.ts';
import { Dashboard } from '../ui/console/dashboard.tsx';
import { SignIn, TurnedOff } from '../ui/console/sign-in.tsx';
import type { Session } from '../ui/console/use-live.ts';

interface Props {
  basePath: string;
  hasToken: boolean;
}

// Anybody can load this page, so it is given nothing that the admin token guards.
export async function getServerSideProps({
  res,
}: GetServerSidePropsContext): Promise<GetServerSidePropsResult<Props>> {
  const { config, adminToken } = (await sharedGateway()).version;
  res.setHeader(
    'content-security-policy',
    "frame-ancestors 'none'; connect-src 'self'; img-src 'self' blob:; form-action 'none'; base-uri 'none'",
  );
  // Another page of this origin must not get a handle on the window that holds the token.
  res.setHeader('cross-origin-opener-policy', 'same-origin');
  return { props: { basePath: config.basePath, hasToken: adminToken !== undefined } };
}

export default function Console({ basePath, hasToken }: Props) {
  const [{ session, reason }, setState] = useState<{ session?: Session; reason?: string }>({});
  const lock = useCallback((reason?: string) => setState({ reason }), []);
  return (
    <>
      <Head>
        <title>Postern console</title>
        <meta name="robots" content="noindex" />
      </Head>
      {!hasToken ? (
        <TurnedOff />
      ) : session ? (
        <Dashboard session={session} onLock={lock} />
      ) : (
        <SignIn basePath={basePath} reason={reason} onOpen={(session) => setState({ session })} />
      )}
    </>
  );
}
