import type { IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { NOT_FOUND, type Resource, type StandIn, startStandIn } from '../loopback.ts';
import { createProducts, drawPiece } from './pottery.ts';

const STORY = 'Thrown on the wheel, fired twice and glazed by dipping, so no two are quite alike.';
const reply = (value: unknown, status = 200): Resource => ({
  status,
  type: 'application/json',
  body: JSON.stringify(value),
});

/** The service that `shop/backend/openapi.yaml` describes. */
export function startBackend(isSignedIn: (token: string) => Promise<boolean>): Promise<StandIn> {
  const products = createProducts();

  async function edit(product: { name: string; price: number }, req: IncomingMessage): Promise<Resource> {
    if (!(await isSignedIn(req.headers.authorization?.replace('Bearer ', '') ?? '')))
      return reply({ message: 'Sign in first.' }, 401);
    const { name, price } = Object(await json(req));
    if (typeof name !== 'string' || !name.trim()) return reply({ message: 'A product needs a name.' }, 422);
    if (typeof price !== 'number' || price <= 0)
      return reply({ message: 'The price must be above zero.' }, 422);
    return reply(Object.assign(product, { name, price }));
  }

  return startStandIn(async ({ pathname }, req) => {
    const [, kind, id = '', part] = pathname.split('/');
    if (kind === 'pictures') {
      const body = await drawPiece(Number.parseInt(id, 10));
      return body ? { type: 'image/jpeg', body } : NOT_FOUND;
    }
    if (pathname === '/products') return reply(products);
    const product = kind === 'products' && products[Number(id) - 1];
    if (!product) return NOT_FOUND;
    if (part === 'details') return reply({ story: STORY, inStock: 2 + product.id * 3 });
    return req.method === 'PUT' ? edit(product, req) : reply(product);
  });
}
