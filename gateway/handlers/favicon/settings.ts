import { handlerKind } from '../../config/feature.ts';
import { flag, section, size } from '../../config/fields.ts';
import type { Handlers } from '../../core/config.ts';
import {
  allow,
  allowPrivate,
  DESTINATION_ERRORS,
  resolveDestinations,
  URL_PARAMETER,
} from '../../upstream/destinations.ts';

const favicon = section({
  allow,
  allowPrivate,
  fallback: flag.prefault(true).describe('With no icon found, answer with a letter tile rather than 404.'),
});

export const FAVICON_LIMITS = {
  html: size.prefault('2mb').describe('How much of a page is read to find its icon.'),
};

export const faviconKind = handlerKind({
  schema: favicon,
  description: 'The icon of the page at ?url=, as a PNG.',
  parameters: () => ({
    url: URL_PARAMETER,
    size: { schema: { type: 'integer', enum: [16, 32, 48, 64, 128, 256], default: 32 }, required: false },
  }),
  resolve: (entry, location, { isSigned }): Handlers['favicon'] => ({
    kind: 'favicon',
    ...resolveDestinations(entry, location, isSigned),
    fallback: entry.fallback,
  }),
  traits: () => ({ errors: ['not_found', ...DESTINATION_ERRORS], content: 'image/png', isCostly: true }),
});
