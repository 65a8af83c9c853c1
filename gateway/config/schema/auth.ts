import type { z } from 'zod';
import { duration, list, matching, named, oneOf, section, text, wait, words } from './fields.ts';
import { HTTP_TOKEN, headerName, httpUrl } from './network.ts';

const ALGORITHMS = [
  ...['HS', 'RS', 'PS', 'ES'].flatMap((family) => ['256', '384', '512'].map((bits) => family + bits)),
  'EdDSA',
  'Ed25519',
];

const filled = <List extends z.ZodType<unknown[]>>(schema: List) =>
  schema.refine((items) => items.length > 0, 'the list is empty');

const jwt = section(
  {
    secret: filled(list(text))
      .optional()
      .describe('The HMAC secret, 32 bytes or more; a list during a rotation.'),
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

const apiKey = section({
  header: headerName.prefault('x-api-key').describe('The header that carries the key.'),
  keys: named(filled(list(text))).describe("Each holder's name and key; a list of keys during a rotation."),
});

const webhook = section({
  scheme: oneOf(['stripe', 'github', 'standard']).describe('How the sender signs.'),
  secret: filled(list(text)).describe('The signing secret; a list during a rotation.'),
  tolerance: wait.prefault('5m').describe("How far a delivery's timestamp may be from now."),
});

export const provider = section({
  jwt: jwt.optional().describe('A JSON Web Token from a bearer header or a cookie.'),
  apiKey: apiKey.optional().describe('A key in a header.'),
  webhook: webhook.optional().describe('A signature over the raw body.'),
});

export type ProviderEntry = z.output<typeof provider>;
