import { resolveEach } from '../../config/context.ts';
import { differs, routeFeature } from '../../config/feature.ts';
import { jsonSchema, named, size } from '../../config/fields.ts';
import type { ConfigLocation } from '../../config/report.ts';
import { suggest } from '../../config/suggest.ts';
import type { JsonSchema } from '../../core/json.ts';
import { logic, resolveLogic } from '../../functions/settings.ts';
import { resolveSchema } from '../../validation/schema-bundle.ts';

export const REPLY_LIMITS = {
  bufferedReplies: size
    .prefault('256mb')
    .describe('The most that upstream replies held for shapes and steps take up together; more get 503.'),
};

export const replyFeature = routeFeature({
  keys: {
    shape: logic
      .optional()
      .describe('JSONata, or { run }, that rewrites the JSON of proxy (as body) or compose (as steps).'),
    response: jsonSchema
      .optional()
      .describe('A JSON Schema of the reply, for generated types and the OpenAPI document.'),
    responses: named(jsonSchema).optional().describe('The same for each method, where they differ.'),
  },
  resolve({ shape, response, responses }, { location, traits, handlerKey, methods, offered }) {
    // A `run` route may have a shape only together with `signIn`, which must take the tokens out of its result.
    if (shape && traits && !traits.takesShape && !location.at('signIn').isWritten)
      location
        .at('shape')
        .error(`"shape" works with proxy or compose, not with ${handlerKey}`, undefined, 'key');
    const ofMethod = (schema: JsonSchema, place: ConfigLocation, method: string) =>
      methods.includes(method)
        ? resolveSchema(schema, place, 'reply')
        : void place.error(`the route does not take ${method}`, suggest(method, methods), 'key');
    const input = handlerKey === 'compose' ? 'requestWithSteps' : 'requestWithReply';
    return {
      shape: resolveLogic(shape, location.at('shape'), offered, input),
      response: resolveSchema(response, location.at('response'), 'reply'),
      responses: responses && resolveEach(responses, location.at('responses'), ofMethod),
    };
  },
  // A shape counts as a restriction, since it may be what hides a field from callers.
  restricts: (route, other) => differs('shape', route, other),
});
