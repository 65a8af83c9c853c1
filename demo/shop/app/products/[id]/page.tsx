import { headers } from 'next/headers';
import { notFound } from 'next/navigation';
import { ApiError } from 'postern/client';
import { gateway } from 'postern/next';
import { SignIn } from '../../account';
import { euros, Picture } from '../../parts';
import { EditForm } from './edit-form';

function orNotFound(error: unknown): never {
  if (error instanceof ApiError && [400, 404].includes(error.status)) notFound();
  throw error;
}

export default async function ProductPage({ params }: { params: Promise<{ id: string }> }) {
  const api = gateway.client(await headers());
  const id = Number((await params).id);
  const [{ product, details }, session] = await Promise.all([
    api.get('/api/products/[id]', { params: { id } }).catch(orNotFound),
    api.session(),
  ]);
  return (
    <article>
      <Picture file={product.picture} sizes="(min-width: 40rem) 30rem, 90vw" />
      <div>
        <h1>{product.name}</h1>
        <p className="price">{euros(product.price)}</p>
        <p>{details.story}</p>
        <p className="stock">{details.inStock} in stock</p>
        {session ? <EditForm product={product} /> : <SignIn>Sign in to edit</SignIn>}
      </div>
    </article>
  );
}
