import type { Call, User } from '../../core/call.ts';
import { digest } from '../../core/digest.ts';
import { stringifyJson } from '../../core/exact-number.ts';
import { header } from '../../http/headers.ts';
import { bearerToken } from './credentials.ts';
import { namedUser } from './user.ts';

/** What an upstream with `credentials: user` is sent, unless the call brings a bearer token of its own. */
const STAND_IN_TOKEN = 'stand-in-token';

/** The user that a test or `postern try` calls as, under the auth entry `name`. Nothing for any other call. */
export function assumedUser(name: string, { incoming, headers }: Call): User | undefined {
  const claims = incoming.assumedClaims;
  if (!claims) return undefined;
  const subject = claims.sub === undefined ? digest(stringifyJson(claims)) : String(claims.sub);
  const accessToken = bearerToken(header(headers, 'authorization')) ?? STAND_IN_TOKEN;
  return { ...namedUser([name], subject, claims), accessToken };
}
