import { InvalidGrant, type Issuer } from '../login/issuer.ts';
import { Login, type LoginServices } from '../login/login.ts';
import { namedUser } from '../user.ts';
import { recordOf } from './grant.ts';
import { callRefreshRoute, type OpenCall } from './refresh-route.ts';
import type { SessionConfig } from './settings.ts';

/** A login for users who sign in at routes with `signIn`. `refreshPath` is its refresh route's, below `basePath`. */
export function sessionLogin(
  name: string,
  config: SessionConfig,
  services: LoginServices & { hasMocks: boolean },
  refreshPath: string | undefined,
  open: OpenCall,
): Login {
  const { site, basePath, hasMocks } = services;
  const issuer: Issuer = {
    // A mock accepts any password, so its logins must not open on real gateways that share the Redis.
    realm: JSON.stringify([name, hasMocks ? 'mocked session' : 'session']),
    endsWithToken: true,
    userOf: ({ claims, accessToken }) => ({
      ...namedUser([name], String(claims.sub), claims),
      accessToken: accessToken || undefined,
    }),
    canRefresh: ({ refreshToken }) => refreshPath !== undefined && refreshToken !== undefined,
    async refresh(record, refreshToken) {
      const grant = await callRefreshRoute(
        open,
        new URL(site.firstOrigin + basePath + refreshPath),
        refreshToken,
      );
      const next = recordOf(grant, record);
      if (next.claims.sub !== record.claims.sub) throw new InvalidGrant();
      return next;
    },
    // The gateway knows of no call by which a backend revokes a token.
    replace: async (_, next) => next,
    revoke: async () => {},
  };
  return new Login(name, config, issuer, services, (call) => site.originOf(call) + site.returnPath(call));
}
