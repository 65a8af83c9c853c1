import { z } from 'zod';
import { differs, routeFeature } from '../../config/feature.ts';
import { duration, flag, matching, off, section, words } from '../../config/fields.ts';
import { HTTP_TOKEN, origin } from '../../config/network.ts';
import type { ConfigLocation } from '../../config/report.ts';
import type { RouteConfig } from '../../core/config.ts';

const corsHeader = matching(HTTP_TOKEN, 'a header name').transform((name) => name.toLowerCase());

export const cors = z.union([
  off,
  section({
    origins: words(origin)
      .prefault([])
      .describe('Origins that may call: exact, https://*.example.com, or "*".'),
    credentials: flag.prefault(false).describe('Let browsers send cookies across origins. Not with "*".'),
    headers: words(corsHeader)
      .optional()
      .describe('Request headers that a preflight grants. Default: those asked for.'),
    exposeHeaders: words(corsHeader).prefault([]).describe('More reply headers that scripts may read.'),
    maxAge: duration.prefault('10m').describe('How long browsers remember a preflight.'),
  }),
]);

export type CorsConfig = Exclude<z.output<typeof cors>, false>;

export function resolveCors(
  entry: z.output<typeof cors> | undefined,
  location: ConfigLocation,
): CorsConfig | undefined {
  if (!entry || entry.origins.length === 0) return undefined;
  if (entry.credentials && entry.origins.includes('*')) {
    const message = 'credentials with the origin "*" would let any site act as your users';
    location.at('credentials').error(message, 'List the origins instead.');
  }
  return entry;
}

export const corsFeature = routeFeature({
  keys: { cors: cors.optional().describe('Replaces the top-level cors; false turns it off.') },
  resolve: (entry, { location, config }) => ({
    cors: entry.cors === undefined ? config.cors : resolveCors(entry.cors, location.at('cors')),
  }),
  restricts: (route, other) => differs('cors', other, route),
});

export const explainCors = ({ cors }: RouteConfig) => cors && `CORS for ${cors.origins.join(', ')}`;
