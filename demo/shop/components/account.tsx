'use client';

import { usePathname, useRouter } from 'next/navigation';
import { createClient, type SessionUser } from 'postern/client';
import { useEffect } from 'react';

const api = createClient();

/**
 * Next keeps the layout while the visitor browses, but another tab may have signed out or changed user. So each
 * new page, and each return to this tab, asks who is signed in, and renders again if that has changed.
 */
function useFollowLogin(shownUserId: string | undefined): void {
  const router = useRouter();
  const pathname = usePathname();
  useEffect(() => {
    async function check() {
      try {
        const session = await api.session();
        if (session?.user.sub !== shownUserId) router.refresh();
      } catch {
        // The shop cannot be reached. The header stays as it is until the next check.
      }
    }
    void check();
    window.addEventListener('focus', check);
    return () => window.removeEventListener('focus', check);
  }, [shownUserId, pathname, router]);
}

export function Account({ user }: { user: Pick<SessionUser, 'sub' | 'name'> | undefined }) {
  const pathname = usePathname();
  useFollowLogin(user?.sub);

  if (!user) {
    return (
      <a className="button" href={api.loginUrl(pathname === '/sign-in' ? '/' : pathname)}>
        Sign in
      </a>
    );
  }
  return (
    <form className="account" method="post" action="/api/auth/logout">
      <span>{user.name ?? user.sub}</span>
      <button type="submit" className="button quiet">
        Sign out
      </button>
    </form>
  );
}
