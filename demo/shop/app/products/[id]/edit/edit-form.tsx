'use client';

import Link from 'next/link';
import { useActionState } from 'react';
import { Alert } from '../../../../components/alert';
import { type EditState, save } from './actions';

/** The browser holds the fields' values, so the form works before the scripts have loaded, and without them. */
export function EditForm({ initial }: { initial: EditState }) {
  const [{ productId, typed, refusal }, action, isSaving] = useActionState(save, initial);
  return (
    <form action={action} className="card stack">
      <label>
        Name <input name="name" defaultValue={typed.name} required />
      </label>
      <label>
        Price in euros <input name="price" defaultValue={typed.price} inputMode="decimal" required />
      </label>
      {refusal && <Alert {...refusal} />}
      <p className="actions">
        <button type="submit" className="button" disabled={isSaving}>
          Save
        </button>
        <Link href={`/products/${productId}`} className="button quiet">
          Cancel
        </Link>
      </p>
    </form>
  );
}
