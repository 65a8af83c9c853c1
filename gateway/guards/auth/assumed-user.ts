import type { Call, User } from '../../core/call.ts';
import { digest } from '../../core/digest.ts';
import { stringifyJson } from '../../core/exact-number.ts';
import { header } from '../../http/headers.ts';
import { STAND_IN_TOKEN } from '../../upstream/stand-ins.ts';
import { bearerToken } from './credentials.ts';
import { namedUser } from './user.ts';

/** The user that a test or `postern try` calls as, under the auth entry `name`. Nothing for any other call. */
export function assumedUser(name: string, { incoming, headers }: Call): User | undefined {
  const claims = incoming.assumedClaims;
  if (!claims) return undefined;
  const subject = claims.sub === undefined ? digest(stringifyJson(claims)) : String(claims.sub);
  // An upstream with `credentials: user` is sent this.
  const accessToken = bearerToken(header(headers, 'authorization')) ?? STAND_IN_TOKEN;
  return { ...namedUser([name], subject, claims), accessToken };
}
