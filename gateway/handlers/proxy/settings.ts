import { handlerKind } from '../../config/feature.ts';
import { flag, section } from '../../config/fields.ts';
import type { ConfigLocation } from '../../config/report.ts';
import { formatDuration } from '../../config/values.ts';
import type { RouteConfig } from '../../core/config.ts';
import { logic, resolveLogic } from '../../functions/settings.ts';
import { isSafeMethod } from '../../http/headers.ts';
import { UPSTREAM_ERRORS } from '../../upstream/settings.ts';
import {
  anonymousUpstreams,
  requestKeys,
  requestPlaceholders,
  resolveRequestTemplate,
} from '../forwarding/settings.ts';
import { type FallbackConfig, fallback, type ProxyTarget, resolveFallback } from './fallback-settings.ts';

export type ProxyConfig = ProxyTarget & {
  kind: 'proxy';
  websocket: boolean;
  fallback?: FallbackConfig | undefined;
};

const keys = {
  ...requestKeys,
  websocket: flag.prefault(false).describe('Allow WebSocket upgrades.'),
  body: logic
    .optional()
    .describe(
      "JSONata, or { run }, that makes the JSON to send in place of the caller's. Needs body.schema.",
    ),
  fallback: fallback.optional().describe('Another upstream, which is called when this one fails.'),
};

const targetsOf = (config: ProxyConfig): ProxyTarget[] =>
  config.fallback ? [config, config.fallback] : [config];

export const proxyKind = handlerKind({
  // An empty `body` would let the caller's own through.
  schema: section(keys, ['body']),
  description: 'Streams the request to an upstream.',
  resolve(entry, location, { offered, methods }): ProxyConfig {
    if (entry.websocket && !methods.includes('GET'))
      location.at('websocket').error('a WebSocket starts with a GET', 'Add GET to "methods".');
    for (const place of bodyPlaces(location)) {
      if (offered.body !== true)
        place.error('a body is made from checked JSON', 'Add "body.schema" to the route.', 'key');
      else if (methods.every(isSafeMethod))
        place.error('the route takes no method that sends a body', 'Add POST to "methods".', 'key');
      else if (entry.websocket)
        place.warn("a WebSocket's messages pass as they are", 'Give it a route of its own.', 'key');
    }
    const first = {
      ...resolveRequestTemplate(entry, location, offered),
      body: resolveLogic(entry.body, location.at('body'), offered, 'request'),
    };
    return {
      kind: 'proxy',
      ...first,
      websocket: entry.websocket,
      fallback: entry.fallback && resolveFallback(entry.fallback, first, location, offered),
    };
  },
  traits: (config) => ({
    upstreams: [...new Set(targetsOf(config).map(({ upstream }) => upstream))],
    anonymousUpstreams: anonymousUpstreams(targetsOf(config)),
    errors: UPSTREAM_ERRORS,
    relays: 'any',
    takesShape: true,
    callsAsCaller: true,
    streams: true,
    upgrades: config.websocket,
  }),
  // Include the fallback's placeholders, so that the same requests are valid whichever upstream answers.
  placeholders: (config) => ({ always: targetsOf(config).flatMap(requestPlaceholders), sometimes: [] }),
  check: checkTimeForFallback,
});

function bodyPlaces(location: ConfigLocation): ConfigLocation[] {
  return [location.at('body'), location.at('fallback', 'body')].filter((place) => place.isWritten);
}

function checkTimeForFallback(
  { fallback }: ProxyConfig,
  { timeout }: RouteConfig,
  location: ConfigLocation,
): void {
  if (fallback?.after === undefined || fallback.after < timeout) return;
  location
    .at('proxy', 'fallback', 'after')
    .warn(
      `the route's timeout of ${formatDuration(timeout)} ends first, and leaves the fallback no time`,
      'Shorten "after", or raise "timeout".',
    );
}
