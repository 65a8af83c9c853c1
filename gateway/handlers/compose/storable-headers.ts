import type { HeaderMap, User } from '../../core/call.ts';
import type { Secrets } from '../../core/secrets.ts';
import { isCredentialHeader } from '../../http/credentials.ts';

/**
 * A run of a token's characters, such as what follows `Bearer` or a cookie's name. A shorter one, like the
 * value in `theme=dark`, proves nothing and turns up in replies by chance.
 */
const TOKEN = /[^\s;,="]{16,}/g;
/** They say how a reply is kept and read. A caller must not alter them by sending their words as a cookie. */
const GOVERNING_HEADERS = ['cache-control', 'cdn-cache-control', 'content-type'];

/**
 * A step's reply headers as its cache may keep them. They lose the gateway's secrets, the user's token, and any
 * other credential in `sent` that the upstream has echoed, such as a cookie or a token from an earlier step.
 */
export function storableHeaders(
  reply: HeaderMap,
  sent: HeaderMap,
  user: User | undefined,
  secrets: Secrets,
): HeaderMap {
  const withoutKnown = secrets.keepOutOf(reply, user?.accessToken);
  const withoutEchoes = secrets.keepOutOf(withoutKnown, ...tokensIn(sent));
  if (withoutEchoes === withoutKnown) return withoutKnown;
  for (const name of GOVERNING_HEADERS) if (name in withoutKnown) withoutEchoes[name] = withoutKnown[name];
  return withoutEchoes;
}

function tokensIn(headers: HeaderMap): string[] {
  const credentials = Object.keys(headers).filter(isCredentialHeader);
  return credentials.flatMap((name) => String(headers[name]).match(TOKEN) ?? []);
}
