import { routeFeature } from '../../config/feature.ts';
import { flag } from '../../config/fields.ts';
import type { RouteConfig } from '../../core/config.ts';

/**
 * The `internal` key. The router enforces it, not a guard, so that not even a preflight or a 405 reveals the
 * route.
 */
export const internalFeature = routeFeature({
  keys: {
    internal: flag.optional().describe('Answers only gateway.client, in process. Over HTTP it is 404.'),
  },
  neverEmpty: ['internal'],
  resolve: ({ internal }) => ({ internal: internal || undefined }),
  keyed: () => ({ internal: undefined }),
  check({ internal }, { location, traits }) {
    if (!internal || !(traits?.isLocal || traits?.upgrades)) return;
    const kind = traits.isLocal ? 'local' : 'WebSocket';
    location.at('internal').error(`a ${kind} route is reached only over HTTP, so it cannot be internal`);
  },
  restricts: (route, other) => route.internal === true && !other.internal,
  limitsCallers: ({ internal }) => internal === true,
});

export const explainInternal = ({ internal }: RouteConfig) =>
  internal && 'internal: only for gateway.client, and 404 over HTTP';
