import Link from 'next/link';
import { gateway } from 'postern/next';
import { Picture } from '../../../components/picture';
import { formatEuros } from '../../../lib/money';
import { getProduct } from '../../../lib/products';
import { Assistant } from './assistant';

export default async function ProductPage({ params }: PageProps<'/products/[id]'>) {
  const { id } = await params;
  const api = await gateway.forVisitor();
  const [product, session] = await Promise.all([getProduct(id), api.session()]);
  return (
    <article className="product">
      <Picture file={product.picture} sizes="(min-width: 40rem) 30rem, 90vw" />
      <div className="stack">
        <h1>{product.name}</h1>
        <p className="offer">
          <span className="price">{formatEuros(product.price)}</span>
          <span className="stock">{product.inStock} in stock</span>
          {/* Hiding the link is a courtesy. The route's `claims` are what keep others from editing. */}
          {session?.user.role === 'shopkeeper' && (
            <Link href={`/products/${id}/edit`} className="button quiet">
              Edit
            </Link>
          )}
        </p>
        <p>{product.story}</p>
        <section className="card stack">
          <h2>Ask about this piece</h2>
          {session ? (
            <Assistant key={session.user.sub} productId={id} />
          ) : (
            <p>
              <a href={api.loginUrl(`/products/${id}`)}>Sign in to ask</a> our assistant how it is made, or
              how to care for it.
            </p>
          )}
        </section>
      </div>
    </article>
  );
}
