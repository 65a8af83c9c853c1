import type { z } from 'zod';
import { matching, secrets, section } from '../../../config/fields.ts';
import { HTTP_TOKEN } from '../../../config/network.ts';
import { providerKind } from '../kind.ts';

const authjs = section({
  secret: secrets.describe("The app's AUTH_SECRET or NEXTAUTH_SECRET; a list during a rotation."),
  cookie: matching(HTTP_TOKEN, 'a cookie name')
    .optional()
    .describe("The session cookie's name, if the app has changed it."),
});

export type AuthjsConfig = z.output<typeof authjs> & { kind: 'authjs' };

export const authjsKind = providerKind({
  schema: authjs,
  description: 'The encrypted session cookie of Auth.js 5 or NextAuth 4.',
  resolve: (entry): AuthjsConfig => ({ kind: 'authjs', ...entry }),
  hasToken: true,
  userType: '{ sub?: string; [claim: string]: unknown }',
  securitySchemes: ({ cookie = 'authjs.session-token' }) => ({
    '': { type: 'apiKey', in: 'cookie', name: cookie },
  }),
});
