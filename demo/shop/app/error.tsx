'use client';

/** The cause is in the server's log and the gateway's console. A visitor has no use for it. */
export default function ErrorPage() {
  return (
    <section className="notice">
      <h1>The shop is closed for a moment</h1>
      <p className="lead">We could not load this page. The fault is ours, and is usually brief.</p>
      <p className="actions">
        <button type="button" className="button" onClick={() => location.reload()}>
          Try again
        </button>
        <a href="/" className="button quiet">
          See all pieces
        </a>
      </p>
    </section>
  );
}
