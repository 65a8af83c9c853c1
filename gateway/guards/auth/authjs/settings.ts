import type { z } from 'zod';
import { MIN_KEY_BYTES } from '../../../config/environment.ts';
import { matching, secrets, section } from '../../../config/fields.ts';
import { HTTP_TOKEN } from '../../../config/network.ts';
import type { ConfigLocation } from '../../../config/report.ts';
import { providerKind } from '../kind.ts';

const authjs = section({
  secret: secrets.describe("The app's AUTH_SECRET or NEXTAUTH_SECRET; a list during a rotation."),
  cookie: matching(HTTP_TOKEN, 'a cookie name')
    .optional()
    .describe("The session cookie's name, if the app has changed it."),
});

export type AuthjsConfig = z.output<typeof authjs> & { kind: 'authjs' };

function resolveAuthjs(entry: z.output<typeof authjs>, location: ConfigLocation): AuthjsConfig {
  for (const [index, secret] of entry.secret.entries()) {
    if (Buffer.byteLength(secret) >= MIN_KEY_BYTES) continue;
    const message = `the secret is shorter than ${MIN_KEY_BYTES} bytes, and whoever guesses it can sign in as anybody`;
    location.at('secret', index).warn(message, 'Give the app a longer one; `postern keygen` makes one.');
  }
  return { kind: 'authjs', ...entry };
}

export const authjsKind = providerKind({
  schema: authjs,
  description: 'The encrypted session cookie of Auth.js 5 or NextAuth 4.',
  resolve: resolveAuthjs,
  hasToken: true,
  userType: '{ sub?: string; [claim: string]: unknown }',
  securitySchemes: ({ cookie = 'authjs.session-token' }) => ({
    '': { type: 'apiKey', in: 'cookie', name: cookie },
  }),
});
