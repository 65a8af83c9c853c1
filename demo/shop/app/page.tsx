import Link from 'next/link';
import { gateway } from 'postern/next';
import { Picture } from '../components/picture';
import { formatEuros } from '../lib/money';

export default async function CataloguePage() {
  const api = await gateway.forVisitor();
  const products = await api.get('/api/products');
  return (
    <>
      <h1>Fresh from the kiln</h1>
      <p className="lead">Stoneware for every day, made in small batches.</p>
      <ul className="products">
        {products.map(({ id, name, price, picture }) => (
          <li key={id}>
            <Link href={`/products/${id}`} prefetch={false}>
              <Picture file={picture} sizes="(min-width: 40rem) 20rem, 45vw" />
              <strong>{name}</strong>
              <span>{formatEuros(price)}</span>
            </Link>
          </li>
        ))}
      </ul>
    </>
  );
}
