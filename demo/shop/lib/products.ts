import { notFound } from 'next/navigation';
import { gateway } from 'postern/next';

/** Gives the product, or ends the page with `not-found.tsx` or `error.tsx`. */
export async function getProduct(id: string) {
  const api = await gateway.forVisitor();
  const { data, error } = await api.try.get('/api/products/[id]', { params: { id } });
  // The gateway answers 400 to an id that no path may hold, such as one with a slash.
  if (error?.status === 404 || error?.status === 400) notFound();
  if (error) throw error;
  return data;
}
