import { differs, routeFeature } from '../../config/feature.ts';
import { expression, jsonSchema } from '../../config/fields.ts';
import type { JsonSchema } from '../../core/json.ts';
import { checkExpression } from '../../expression/settings.ts';
import { checkSchema } from '../../validation/schema-checker.ts';

export const replyFeature = routeFeature({
  keys: {
    shape: expression
      .optional()
      .describe('JSONata that rewrites the JSON of proxy (as body) or compose (as steps).'),
    response: jsonSchema
      .optional()
      .describe('A JSON Schema of the reply, for generated types and the OpenAPI document.'),
  },
  resolve({ shape, response }, { site, traits, handlerKey }) {
    if (shape && traits && !traits.takesShape)
      site.at('shape').error(`"shape" works with proxy or compose, not with ${handlerKey}`, undefined, 'key');
    checkSchema(response, site.at('response'));
    return { shape: checkExpression(shape, site.at('shape')), response };
  },
  // A shape may be what keeps a field from callers.
  restricts: (route, other) => differs('shape', route, other),
});

declare module '../../core/config.ts' {
  interface RouteConfig {
    /** JSONata source, known to parse. */
    shape?: string;
    response?: JsonSchema;
  }
}
