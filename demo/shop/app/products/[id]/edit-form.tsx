'use client';

import { useRouter } from 'next/navigation';
import { ApiError, createClient, type ResponseOf } from 'postern/client';
import { useActionState, useState } from 'react';

const api = createClient();

/** The backend's own words for a change that it refuses, which the gateway relays as they came. */
function explain(error: unknown): string {
  if (!(error instanceof ApiError)) return 'The shop could not be reached.';
  const { body } = error;
  return typeof body === 'object' && body && 'message' in body ? String(body.message) : error.message;
}

export function EditForm({ product }: { product: ResponseOf<'product'>['product'] }) {
  const router = useRouter();
  const [name, setName] = useState(product.name);
  const [price, setPrice] = useState(String(product.price));
  const [problem, save, isSaving] = useActionState(async () => {
    try {
      await api.put('/api/products/[id]', {
        params: { id: product.id },
        json: { name, price: Number(price) },
      });
    } catch (error) {
      return explain(error);
    }
    router.push('/');
    router.refresh();
    return '';
  }, '');
  return (
    <form action={save}>
      <label>
        Name <input value={name} onChange={({ target }) => setName(target.value)} />
      </label>
      <label>
        Price <input value={price} inputMode="decimal" onChange={({ target }) => setPrice(target.value)} />
      </label>
      <button type="submit" disabled={isSaving}>
        Save
      </button>
      {problem && <p role="alert">{problem}</p>}
    </form>
  );
}
