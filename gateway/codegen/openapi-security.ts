import type { AuthConfig, Json, RouteAuth } from '../config/types.ts';

const WEBHOOK_HEADERS = {
  stripe: 'Stripe-Signature',
  github: 'X-Hub-Signature-256',
  standard: 'webhook-signature',
};

/** The ways to satisfy one provider, as named OpenAPI security schemes. */
export function securitySchemes(name: string, provider: AuthConfig): [string, Json][] {
  const key = name.replace(/[^\w-]/g, '_');
  if (provider.kind === 'apiKey') return [[key, { type: 'apiKey', in: 'header', name: provider.header }]];
  if (provider.kind === 'webhook') {
    const description = "The sender's signature over the raw body.";
    return [[key, { type: 'apiKey', in: 'header', name: WEBHOOK_HEADERS[provider.scheme], description }]];
  }
  const bearer: [string, Json] = [key, { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' }];
  if (!provider.cookie) return [bearer];
  return [bearer, [`${key}.cookie`, { type: 'apiKey', in: 'cookie', name: provider.cookie }]];
}

export function securityRequirements(auth: RouteAuth | undefined): Json[] {
  if (!auth) return [];
  return securitySchemes(auth.name, auth.provider).map(([scheme]) => ({ [scheme]: auth.scopes }));
}
