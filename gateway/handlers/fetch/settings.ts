import { handlerKind } from '../../config/feature.ts';
import { section, size } from '../../config/fields.ts';
import type { Handlers } from '../../core/config.ts';
import {
  allow,
  allowPrivate,
  DESTINATION_ERRORS,
  resolveDestinations,
  URL_PARAMETER,
} from '../../upstream/destinations.ts';

export const FETCH_LIMITS = {
  fetch: size.prefault('25mb').describe('The largest reply of a fetch route, once decompressed.'),
};

export const fetchKind = handlerKind({
  schema: section({ allow, allowPrivate }),
  description: 'GETs ?url= from an allowed host.',
  parameters: () => ({ url: URL_PARAMETER }),
  resolve: (entry, location, { isSigned }): Handlers['fetch'] => ({
    kind: 'fetch',
    ...resolveDestinations(entry, location, isSigned),
  }),
  traits: () => ({ errors: DESTINATION_ERRORS, relays: 'any', isCostly: true }),
});
