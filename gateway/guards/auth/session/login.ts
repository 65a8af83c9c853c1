import type { Call } from '../../../core/call.ts';
import { DeadGrant, type Issuer } from '../login/issuer.ts';
import { Login, type LoginServices } from '../login/login.ts';
import { localPath } from '../login/return-to.ts';
import { namedUser } from '../user.ts';
import { recordOf } from './grant.ts';
import { callRefreshRoute, type OpenCall } from './refresh-route.ts';
import type { SessionConfig } from './settings.ts';

/** The path that the URL's `returnTo` names, whether or not the route declares that parameter. */
export function returnPath({ incoming }: Call, publicUrl: string): string {
  const wanted = URL.parse(incoming.url, publicUrl)?.searchParams.get('returnTo');
  return localPath(wanted ?? undefined, publicUrl);
}

/** A login that users enter through routes with `signIn`. `refreshPath` is its refresh route's, below `basePath`. */
export function sessionLogin(
  name: string,
  config: SessionConfig,
  services: LoginServices,
  refreshPath: string | undefined,
  open: OpenCall,
): Login {
  const { publicUrl, basePath } = services;
  const issuer: Issuer = {
    realm: JSON.stringify([name, 'session']),
    endsWithToken: true,
    userOf: ({ claims, accessToken }) => ({
      ...namedUser([name], String(claims.sub), claims),
      accessToken: accessToken || undefined,
    }),
    canRefresh: ({ refreshToken }) => refreshPath !== undefined && refreshToken !== undefined,
    async refresh(record, refreshToken) {
      const grant = await callRefreshRoute(open, new URL(publicUrl + basePath + refreshPath), refreshToken);
      const next = recordOf(grant, record);
      if (next.claims.sub !== record.claims.sub) throw new DeadGrant();
      return next;
    },
    // The gateway knows of no call by which a backend gives up a token.
    revoke: async () => {},
  };
  return new Login(name, config, issuer, services, (call) => publicUrl + returnPath(call, publicUrl));
}
