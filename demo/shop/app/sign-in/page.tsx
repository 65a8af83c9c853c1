import Link from 'next/link';
import { gateway } from 'postern/next';

/** The gateway sends a login that was cancelled or has failed to this page, its `errorUrl`. */
export default async function SignInPage({ searchParams }: PageProps<'/sign-in'>) {
  const { error, returnTo } = await searchParams;
  const api = await gateway.forVisitor();
  return (
    <section className="notice">
      <h1>{error === 'access_denied' ? 'You cancelled signing in' : 'We could not sign you in'}</h1>
      <p className="lead">You can look around without an account.</p>
      <p className="actions">
        {/* The gateway returns only to the shop's own origin, whatever `returnTo` says. */}
        <a href={api.loginUrl(typeof returnTo === 'string' ? returnTo : '/')} className="button">
          Try again
        </a>
        <Link href="/" className="button quiet">
          See all pieces
        </Link>
      </p>
    </section>
  );
}
