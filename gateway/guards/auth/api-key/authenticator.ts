import { createHash, timingSafeEqual } from 'node:crypto';
import type { User } from '../../../core/call.ts';
import { header } from '../../../http/headers.ts';
import { bearerToken, unauthenticated } from '../credentials.ts';
import type { Authenticator } from '../types.ts';
import { namedUser } from '../user.ts';
import type { ApiKeyConfig } from './settings.ts';

export function apiKeyAuthenticator(name: string, config: ApiKeyConfig): Authenticator {
  const inAuthorization = config.header === 'authorization';
  const challenge = inAuthorization ? 'Bearer' : `ApiKey header="${config.header}"`;

  // Digests are all one length, so a comparison does not even reveal how long a key is.
  const fingerprint = (value: string, encoding: 'utf8' | 'latin1') =>
    createHash('sha256')
      .update((inAuthorization && bearerToken(value)) || value, encoding)
      .digest();

  const known = Object.entries(config.keys).flatMap(([holder, keys]) => {
    const user = namedUser([name], holder);
    return keys.map((key) => ({ user, fingerprint: fingerprint(key, 'utf8') }));
  });

  return {
    credentialHeaders: [config.header],
    credentialOf: ({ headers }) => (headers[config.header] ? { header: config.header } : undefined),
    identify(call) {
      const key = header(call.headers, config.header);
      if (!key) throw unauthenticated(`Send an API key in the ${config.header} header.`, challenge);
      // Node gives a header's bytes as Latin-1.
      const presented = fingerprint(key, 'latin1');
      let user: User | undefined;
      for (const entry of known) if (timingSafeEqual(entry.fingerprint, presented)) user = entry.user;
      if (!user) throw unauthenticated('The API key is not known.', challenge);
      return user;
    },
  };
}
