import { handlerKind } from '../../config/feature.ts';
import { flag } from '../../config/fields.ts';

export const localKind = handlerKind({
  schema: flag,
  description: "Guards only, for one of the app's own API routes.",
  resolve: () => ({ kind: 'local' as const }),
  traits: () => ({ errors: [], relays: 'any', isLocal: true }),
});
