import type { z } from 'zod';
import { oneOf, secrets, section, wait } from '../../../config/fields.ts';
import type { ConfigLocation } from '../../../config/report.ts';
import { providerKind } from '../kind.ts';

const webhook = section({
  scheme: oneOf(['stripe', 'github', 'standard']).describe('How the sender signs.'),
  secret: secrets.describe('The signing secret; a list during a rotation.'),
  tolerance: wait.prefault('5m').describe("How far a delivery's timestamp may be from now."),
});

export type WebhookConfig = Omit<z.output<typeof webhook>, 'secret'> & { kind: 'webhook'; secrets: string[] };

function resolveWebhook(
  { scheme, secret, tolerance }: z.output<typeof webhook>,
  location: ConfigLocation,
): WebhookConfig {
  if (
    scheme === 'standard' &&
    !secret.every((value) => /^((v1,)?whsec_)?[A-Za-z\d+/]{2,}={0,2}$/.test(value))
  ) {
    location.at('secret').error('a Standard Webhooks secret is base64, after an optional "whsec_"');
  }
  return { kind: 'webhook', scheme, secrets: secret, tolerance };
}

const WEBHOOK_HEADERS = {
  stripe: 'Stripe-Signature',
  github: 'X-Hub-Signature-256',
  standard: 'webhook-signature',
};

export const webhookKind = providerKind({
  schema: webhook,
  description: 'A signature over the raw body.',
  resolve: resolveWebhook,
  isNeverOptional: true,
  alwaysHasSubject: true,
  userType: '{ sub: string }',
  securitySchemes: ({ scheme }) => ({
    '': {
      type: 'apiKey',
      in: 'header',
      name: WEBHOOK_HEADERS[scheme],
      description: "The sender's signature over the raw body.",
    },
  }),
});
