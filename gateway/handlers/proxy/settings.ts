import { handlerKind } from '../../config/feature.ts';
import { flag, section } from '../../config/fields.ts';
import { UPSTREAM_ERRORS } from '../../upstream/settings.ts';
import {
  anonymousUpstreams,
  resolveTarget,
  target,
  targetPlaceholders,
  type UpstreamTarget,
} from '../forwarding/settings.ts';

export type ProxyConfig = UpstreamTarget & { kind: 'proxy'; websocket: boolean };

export const proxyKind = handlerKind({
  schema: section({ ...target, websocket: flag.prefault(false).describe('Allow WebSocket upgrades.') }),
  description: 'Streams the request to an upstream.',
  resolve(entry, site, { offered, methods }): ProxyConfig {
    if (entry.websocket && !methods.includes('GET'))
      site.at('websocket').error('a WebSocket starts with a GET', 'Add GET to "methods".');
    return { kind: 'proxy', ...resolveTarget(entry, site, offered), websocket: entry.websocket };
  },
  traits: (config) => ({
    upstreams: [config.upstream],
    anonymousUpstreams: anonymousUpstreams([config]),
    errors: UPSTREAM_ERRORS,
    relays: 'any',
    takesShape: true,
    callsAsCaller: true,
    streams: true,
    upgrades: config.websocket,
  }),
  placeholders: (config) => ({ always: targetPlaceholders(config), sometimes: [] }),
});
