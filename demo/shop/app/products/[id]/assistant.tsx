'use client';

import { useActionState } from 'react';
import { Alert } from '../../../components/alert';
import { ask } from './actions';

export function Assistant({ productId }: { productId: string }) {
  const [{ question, answer, refusal }, action, isAsking] = useActionState(ask, { productId });
  return (
    <form action={action} className="stack">
      <div className="conversation" aria-live="polite">
        {answer && <p className="question">{question}</p>}
        {answer && <p className="answer">{answer}</p>}
      </div>
      {refusal && <Alert {...refusal} />}
      <div className="ask">
        <input
          name="question"
          aria-label="Your question"
          placeholder="How do I care for it?"
          defaultValue={refusal ? question : ''}
          maxLength={200}
          autoComplete="off"
          required
        />
        <button type="submit" className="button" disabled={isAsking}>
          Ask
        </button>
      </div>
    </form>
  );
}
