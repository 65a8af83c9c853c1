import type { z } from 'zod';
import { soleChoice } from '../../../config/context.ts';
import { MIN_KEY_BYTES } from '../../../config/environment.ts';
import {
  duration,
  filled,
  list,
  matching,
  oneOf,
  secrets,
  section,
  text,
  words,
} from '../../../config/fields.ts';
import { HTTP_TOKEN, httpUrl, isSafeUrl } from '../../../config/network.ts';
import type { ConfigLocation } from '../../../config/report.ts';
import { providerKind } from '../kind.ts';

export const PUBLIC_KEY_ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [`${family}256`, `${family}384`, `${family}512`]),
  'EdDSA',
  'Ed25519',
];
const ALGORITHMS = ['HS256', 'HS384', 'HS512', ...PUBLIC_KEY_ALGORITHMS];

const jwt = section(
  {
    secret: secrets.optional().describe('The HMAC secret, 32 bytes or more; a list during a rotation.'),
    jwks: httpUrl.optional().describe("The URL of the issuer's public keys, in place of a secret."),
    issuer: filled(list(text)).optional().describe('The accepted "iss", or a list of them.'),
    audience: filled(list(text)).optional().describe('The accepted "aud", or a list of them.'),
    algorithms: filled(words(oneOf(ALGORITHMS)))
      .optional()
      .describe('Narrows the accepted signature algorithms.'),
    cookie: matching(HTTP_TOKEN, 'a cookie name').optional().describe('A cookie that may carry the token.'),
    clockTolerance: duration.prefault('0s').describe('Slack when checking "exp" and "nbf".'),
  },
  ['issuer', 'audience'],
);

/** Exactly one of `secrets` and `jwks` is set. Any of the secrets verifies. */
export type JwtConfig = Omit<z.output<typeof jwt>, 'secret'> & { kind: 'jwt'; secrets?: string[] };

function resolveJwt(entry: z.output<typeof jwt>, location: ConfigLocation): JwtConfig {
  const { secret, ...rest } = entry;
  const keys = soleChoice(entry, ['secret', 'jwks'], location);
  secret?.forEach((value, index) => {
    if (Buffer.byteLength(value) < MIN_KEY_BYTES && !location.at('secret').broken) {
      location
        .at('secret', index)
        .error(`the secret is shorter than ${MIN_KEY_BYTES} bytes`, '`postern keygen` makes one.');
    } else if (value.includes('-----BEGIN')) {
      location
        .at('secret', index)
        .error('a PEM key is not an HMAC secret', 'Give public keys through "jwks".');
    }
  });
  entry.algorithms?.forEach((algorithm, index) => {
    const needs = algorithm.startsWith('HS') ? 'secret' : 'jwks';
    if (keys && keys !== needs)
      location.at('algorithms', index).error(`${algorithm} needs "${needs}", not "${keys}"`);
  });
  if (entry.jwks && !entry.audience) {
    location.warn('tokens that this issuer made for other apps are accepted too', 'Set "audience".');
  }
  if (entry.jwks && !isSafeUrl(entry.jwks)) {
    location.at('jwks').warn('keys fetched over plain http can be replaced on the way', 'Use https.');
  }
  return { kind: 'jwt', secrets: secret, ...rest };
}

export const jwtKind = providerKind({
  schema: jwt,
  description: 'A JSON Web Token from a bearer header or a cookie.',
  resolve: resolveJwt,
  hasScopes: true,
  hasToken: true,
  userType: '{ sub?: string | number | null; [claim: string]: unknown }',
  securitySchemes: ({ cookie }) => ({
    '': { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' },
    ...(cookie && { '.cookie': { type: 'apiKey', in: 'cookie', name: cookie } }),
  }),
});
