import { Picture } from '../../../../components/picture';
import { getProduct } from '../../../../lib/products';
import { EditForm } from './edit-form';

/** Anybody gets the form, so that it stays, with what was typed, when a login ends. The gateway guards the save. */
export default async function EditPage({ params, searchParams }: PageProps<'/products/[id]/edit'>) {
  const { id } = await params;
  const product = await getProduct(id);
  const original = { name: product.name, price: product.price.toFixed(2) };

  // An edit that had to wait for a sign-in comes back in the query.
  const { name, price } = await searchParams;
  const typed = {
    name: typeof name === 'string' ? name : original.name,
    price: typeof price === 'string' ? price : original.price,
  };
  return (
    <article className="product">
      <Picture file={product.picture} sizes="(min-width: 40rem) 30rem, 90vw" />
      <div className="stack">
        <h1>Edit {product.name}</h1>
        <EditForm initial={{ productId: id, original, typed }} />
      </div>
    </article>
  );
}
