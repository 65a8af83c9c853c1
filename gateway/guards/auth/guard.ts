import type { Call, Guard, User } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { GatewayError, isGatewayError } from '../../core/errors.ts';
import { addVary, isSafeMethod } from '../../http/headers.ts';
import { isForeignOrigin } from '../cors/origin.ts';
import { assumedUser } from './assumed-user.ts';
import { unauthenticated } from './credentials.ts';
import { permissionCheck } from './permissions.ts';
import type { RouteAuth } from './settings.ts';
import type { Authenticator } from './types.ts';

const FOREIGN_COOKIE =
  'A cookie does not authorise this request from another origin, unless cors names it with credentials: true.';

/** Sets `call.verified.user`, or refuses with 401 for an unknown caller and 403 for one who may not do this. */
export function authGuard(
  route: RouteRules,
  auth: RouteAuth,
  authenticator: Authenticator,
  sendsToken = false,
): Guard {
  const checkPermissions = permissionCheck(auth);
  // An origin that may only read public replies has not been trusted with the user's cookies.
  const cookieCors = route.cors?.credentials ? route.cors : undefined;
  const credentialHeaders = authenticator.credentialHeaders.join(', ');

  const admit = (call: Call, user: User): undefined => {
    checkPermissions(user.claims);
    if (sendsToken && !user.accessToken)
      throw unauthenticated('This login has no token that is still good. Sign in again.');
    call.verified.user = user;
  };

  const identify = (call: Call) => {
    const user = authenticator.identify(call, route.body.maxSize);
    return 'claims' in user ? admit(call, user) : user.then((known) => admit(call, known));
  };

  /** A browser goes on sending a cookie that has run out, and its holder is then a guest. */
  const identifyOrPass = async (call: Call) => {
    try {
      await identify(call);
    } catch (error) {
      if (!isGatewayError(error) || error.code !== 'unauthenticated') throw error;
      call.verified.credential = undefined;
    }
    return undefined;
  };

  return (call) => {
    // Without it, a browser would show one user's cached reply to the next who signs in.
    if (credentialHeaders)
      call.forReply.headers.vary = addVary(call.forReply.headers.vary, credentialHeaders);
    const canWrite = call.incoming.websocket || !isSafeMethod(call.method);
    call.verified.credential = authenticator.credentialOf(call);
    if (canWrite && call.verified.credential?.cookie && isForeignOrigin(call, cookieCors)) {
      throw new GatewayError('forbidden', FOREIGN_COOKIE);
    }
    const assumed = assumedUser(auth.name, call);
    if (assumed) return admit(call, assumed);
    if (auth.optional && !call.verified.credential) return undefined;
    return auth.optional && call.verified.credential?.cookie ? identifyOrPass(call) : identify(call);
  };
}
