import type { Refusal } from '../lib/forms';

export function Alert({ message, signInUrl }: Refusal) {
  return (
    <p role="alert" className="alert">
      {message} {signInUrl && <a href={signInUrl}>Sign in to continue</a>}
    </p>
  );
}
