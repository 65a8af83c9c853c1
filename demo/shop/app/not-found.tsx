import Link from 'next/link';

export default function NotFoundPage() {
  return (
    <section className="notice">
      <h1>That is not on our shelves</h1>
      <p className="lead">The piece may have sold out, or the link may be wrong.</p>
      <Link href="/" className="button">
        See all pieces
      </Link>
    </section>
  );
}
