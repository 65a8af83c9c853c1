import { routeFeature } from '../../config/feature.ts';
import { jsonSchema, section, size } from '../../config/fields.ts';
import type { RouteConfig } from '../../core/config.ts';
import { isSafeMethod } from '../../http/headers.ts';
import { resolveSchema } from '../../validation/schema-bundle.ts';

export const BODY_LIMITS = {
  body: size.prefault('10mb').describe('The largest request body, for routes without body.maxSize.'),
  bufferedBodies: size
    .prefault('256mb')
    .describe('The most that request bodies held in memory take up together; more get 503.'),
};

export const bodyFeature = routeFeature({
  keys: {
    body: section({
      schema: jsonSchema
        .optional()
        .describe('A JSON Schema (2020-12) for the body. Without one the body streams.'),
      maxSize: size.optional().describe('The largest body. Default: limits.body.'),
    })
      .prefault({})
      .describe('Rules for the request body.'),
  },
  prepare({ body }, { location, offered }) {
    if (body.schema || location.at('body').broken || location.at('body', 'schema').broken)
      offered.body = true;
  },
  resolve({ body: { schema, maxSize } }, { location, config }) {
    const whole = resolveSchema(schema, location.at('body', 'schema'), 'request');
    return { body: { schema: whole, maxSize: maxSize ?? config.limits.body } };
  },
  errors: ({ body }, method) =>
    isSafeMethod(method)
      ? []
      : ['too_large', body.schema && 'unsupported_media', body.schema && 'overloaded'],
  restricts: ({ body }, other) => body.schema !== undefined || body.maxSize < other.body.maxSize,
});

export const explainBody = ({ body }: RouteConfig) => body.schema && 'JSON body schema';
