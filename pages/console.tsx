import type { GetServerSidePropsContext, GetServerSidePropsResult } from 'next';
import Head from 'next/head';

import { sharedGateway } from '../gateway/server/shared.ts';
import { Console } from '../ui/console/console.tsx';
import { TurnedOff } from '../ui/console/sign-in.tsx';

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

export default function ConsolePage({ basePath, hasToken }: Props) {
  return (
    <>
      <Head>
        <title>Postern console</title>
        <meta name="robots" content="noindex" />
      </Head>
      {hasToken ? <Console basePath={basePath} /> : <TurnedOff />}
    </>
  );
}
