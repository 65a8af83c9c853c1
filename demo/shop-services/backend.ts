import type { IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { z } from 'zod';
import { NOT_FOUND, type Resource, startStandIn } from '../loopback.ts';
import { bearerOf, jsonReply } from './http.ts';
import { createProducts, detailsOf, drawPiece, type Product } from './pottery.ts';

const Change = z
  .object({
    name: z.string().trim().min(1, 'A product needs a name.').max(80, 'A name can have 80 letters at most.'),
    price: z
      .number()
      .positive('The price must be above zero.')
      .multipleOf(0.01, 'A price is in whole cents.'),
  })
  .partial();

/** The service that `shop/upstreams/backend.yaml` describes. `roleOf` gives nothing for a token that is not valid. */
export async function startBackend(roleOf: (token: string) => Promise<string | undefined>) {
  /** A test may change these. */
  const state = { products: createProducts(), isDown: false };

  async function edit(product: Product, req: IncomingMessage): Promise<Resource> {
    const role = await roleOf(bearerOf(req));
    if (!role) return jsonReply({ message: 'The token is not valid.' }, 401);
    if (role !== 'shopkeeper') return jsonReply({ message: 'Only the shopkeeper can edit.' }, 403);
    const { data, error } = Change.safeParse(await json(req));
    if (error) return jsonReply({ message: error.issues.map(({ message }) => message).join(' ') }, 422);
    return jsonReply(Object.assign(product, data));
  }

  const server = await startStandIn(async ({ pathname }, req) => {
    if (state.isDown) return jsonReply({ message: 'The backend is down.' }, 503);
    if (pathname === '/products') return jsonReply(state.products);

    const [, kind, id = '', part] = pathname.split('/');
    if (kind === 'pictures') {
      const body = await drawPiece(id.replace(/\.jpg$/, ''));
      return body ? { type: 'image/jpeg', body } : NOT_FOUND;
    }
    const product = state.products.find((each) => each.id === id);
    if (kind !== 'products' || !product) return NOT_FOUND;
    if (part === 'details') return jsonReply(detailsOf(id));
    return req.method === 'PATCH' ? edit(product, req) : jsonReply(product);
  });
  return { ...server, state };
}
