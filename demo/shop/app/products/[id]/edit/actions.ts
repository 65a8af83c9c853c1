'use server';

import { refresh, revalidatePath } from 'next/cache';
import { redirect } from 'next/navigation';
import { gateway } from 'postern/next';
import { type Refusal, textOf } from '../../../../lib/forms';
import { parseEuros } from '../../../../lib/money';

type Fields = { name: string; price: string };

export interface EditState {
  productId: string;
  /** The fields as they stood when the form was opened. */
  original: Fields;
  typed: Fields;
  refusal?: Refusal;
}

/** Only these are saved, so a tab that has been open for long does not undo a newer edit of another field. */
function changedFields(original: Fields, typed: Fields): Partial<Fields> {
  return {
    ...(typed.name !== original.name && { name: typed.name }),
    ...(typed.price !== original.price && { price: typed.price }),
  };
}

export async function save({ productId, original }: EditState, form: FormData): Promise<EditState> {
  const typed = { name: textOf(form, 'name'), price: textOf(form, 'price') };
  const refuse = (message: string, signInUrl?: string) => ({
    productId,
    original,
    typed,
    refusal: { message, signInUrl },
  });

  const price = parseEuros(typed.price);
  if (price === undefined) return refuse('Write the price in euros and cents, such as 12.50.');

  const changed = changedFields(original, typed);
  const api = await gateway.forVisitor();
  const { error } = await api.try.patch('/api/products/[id]', {
    params: { id: productId },
    json: { name: changed.name, price: changed.price ? price : undefined },
  });
  if (!error) {
    // The gateway has purged its own cache. This drops the pages that the browser's router remembers.
    revalidatePath('/', 'layout');
    redirect(`/products/${productId}`);
  }

  const thisEdit = `/products/${productId}/edit?${new URLSearchParams(changed)}`;
  switch (error.status) {
    case 401:
      // The header still shows the user's name.
      refresh();
      return refuse('You have been signed out. Your edit is kept.', api.loginUrl(thisEdit));
    case 403:
      return refuse('Only the shopkeeper can edit.', api.loginUrl(thisEdit, { prompt: 'login' }));
    case 422:
      return refuse(error.body.message);
    default:
      return refuse('We could not confirm the change. Try again in a moment.');
  }
}
