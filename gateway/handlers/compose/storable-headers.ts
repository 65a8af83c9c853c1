import type { HeaderMap, User } from '../../core/call.ts';
import type { Secrets } from '../../core/secrets.ts';
import { isCredentialHeader } from '../../http/credentials.ts';

/**
 * Matches what may be a token, such as the text after `Bearer` or a cookie's value. Anything shorter, like
 * the value in `theme=dark`, could turn up in a reply by chance.
 */
const TOKEN = /[^\s;,="]{16,}/g;
/**
 * Headers that are never masked. Otherwise a caller could send a `Cache-Control` value as a cookie, have it
 * masked, and so change how the reply is cached.
 */
const NEVER_MASKED = ['cache-control', 'cdn-cache-control', 'content-type'];

/**
 * A step's reply headers, made safe to cache. Masks the gateway's secrets, the user's token, and any other
 * credential in `sent` that the upstream has echoed, such as a cookie or a token from an earlier step.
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
  for (const name of NEVER_MASKED) if (name in withoutKnown) withoutEchoes[name] = withoutKnown[name];
  return withoutEchoes;
}

function tokensIn(headers: HeaderMap): string[] {
  const credentials = Object.keys(headers).filter(isCredentialHeader);
  return credentials.flatMap((name) => String(headers[name]).match(TOKEN) ?? []);
}
