'use client';

import { usePathname } from 'next/navigation';
import { createClient } from 'postern/client';

const api = createClient();

export function SignIn({ children }: { children: string }) {
  return (
    <a className="button" href={api.loginUrl(usePathname())}>
      {children}
    </a>
  );
}

export function SignOut({ name }: { name: string }) {
  return (
    <p className="account">
      {name}
      <button type="button" className="quiet" onClick={() => api.logout()}>
        Sign out
      </button>
    </p>
  );
}
