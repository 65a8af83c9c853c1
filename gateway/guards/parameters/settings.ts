import { differs, routeFeature } from '../../config/feature.ts';
import { named } from '../../config/fields.ts';
import type { RouteConfig } from '../../core/config.ts';
import { resolveParams, resolveQuery } from './resolve.ts';
import { parameter } from './schema.ts';

export const parametersFeature = routeFeature({
  keys: {
    params: named(parameter).prefault({}).describe("Schemas for the path's parameters."),
    query: named(parameter)
      .optional()
      .describe('Schemas for query parameters. Once declared, other names are dropped.'),
  },
  prepare(entry, draft) {
    const { location, segments, offered } = draft;
    const params = segments ? resolveParams(entry.params, segments, location.at('params')) : {};
    const query = resolveQuery(entry.query, draft.handlerParameters ?? undefined, location.at('query'));
    draft.parameters = { params, query };
    if (segments) offered.params = Object.keys(params);
    if (query) offered.query = [...new Set([...Object.keys(query), ...location.at('query').writtenKeys])];
  },
  resolve: (_, draft) => draft.parameters,
  errors: () => ['invalid_request'],
  restricts: (route, other) =>
    differs('query', route, other) ||
    Object.values(route.params).some(({ schema }) => JSON.stringify(schema) !== '{"type":"string"}'),
});

export function explainParameters({ query = {} }: RouteConfig): string | undefined {
  const names = Object.keys(query);
  return names.length > 0 ? `query: ${names.join(', ')}` : undefined;
}
