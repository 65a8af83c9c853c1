import type { Metadata } from 'next';
import Link from 'next/link';
import { gateway } from 'postern/next';
import { Account } from '../components/account';
import './shop.css';

export const metadata: Metadata = { title: 'Kiln & Glaze' };

export default async function Layout({ children }: LayoutProps<'/'>) {
  const api = await gateway.forVisitor();
  const session = await api.session();
  return (
    <html lang="en">
      <body>
        <header>
          <Link href="/" className="brand">
            Kiln &amp; Glaze
          </Link>
          <Account user={session?.user} />
        </header>
        <main>{children}</main>
        <footer>
          A sample shop. Its backend, identity provider and model are stand-ins on this machine.
        </footer>
      </body>
    </html>
  );
}
