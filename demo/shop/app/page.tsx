import { headers } from 'next/headers';
import Link from 'next/link';
import { gateway } from 'postern/next';
import { euros, Picture } from './parts';

export default async function Catalogue() {
  const products = await gateway.client(await headers()).get('/api/products');
  return (
    <>
      <h1>Fresh from the kiln</h1>
      <ul className="products">
        {products.map(({ id, name, price, picture }) => (
          <li key={id}>
            <Link href={`/products/${id}`} prefetch={false}>
              <Picture file={picture} sizes="(min-width: 40rem) 20rem, 45vw" />
              <strong>{name}</strong>
              <span>{euros(price)}</span>
            </Link>
          </li>
        ))}
      </ul>
    </>
  );
}
