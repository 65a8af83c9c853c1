'use server';

import { gateway } from 'postern/next';
import { type Refusal, textOf } from '../../../lib/forms';

export interface AssistantState {
  productId: string;
  question?: string;
  answer?: string;
  refusal?: Refusal;
}

export async function ask({ productId }: AssistantState, form: FormData): Promise<AssistantState> {
  const question = textOf(form, 'question').trim();
  const refuse = (message: string, signInUrl?: string) => ({
    productId,
    question,
    refusal: { message, signInUrl },
  });

  const api = await gateway.forVisitor();
  const { data, error } = await api.try.post('/api/products/[id]/questions', {
    params: { id: productId },
    json: { content: question },
  });
  if (!error) return { productId, question, answer: data.answer };

  switch (error.status) {
    case 400:
    case 413:
      return refuse('Ask a question of a sentence or two.');
    case 401:
      return refuse('You have been signed out.', api.loginUrl(`/products/${productId}`));
    case 429:
      return refuse(`The assistant needs a break. Ask again in ${minutesOf(error.retryAfter)} min.`);
    default:
      return refuse('The assistant is not available just now.');
  }
}

function minutesOf(seconds = 60): number {
  return Math.ceil(seconds / 60);
}
