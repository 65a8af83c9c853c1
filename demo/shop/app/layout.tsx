import { headers } from 'next/headers';
import Link from 'next/link';
import { gateway } from 'postern/next';
import type { ReactNode } from 'react';
import { SignIn, SignOut } from './account';
import './shop.css';

export const metadata = { title: 'Kiln & Glaze' };

export default async function Layout({ children }: { children: ReactNode }) {
  const session = await gateway.client(await headers()).session();
  return (
    <html lang="en">
      <body>
        <header>
          <Link href="/" className="brand">
            Kiln &amp; Glaze
          </Link>
          {session ? <SignOut name={session.user.name ?? session.user.sub} /> : <SignIn>Sign in</SignIn>}
        </header>
        <main>{children}</main>
        <footer>A sample shop. Its backend and its identity provider are stand-ins on this machine.</footer>
      </body>
    </html>
  );
}
