import { z } from 'zod';
import {
  anyText,
  expression,
  flag,
  jsonSchema,
  list,
  named,
  scalar,
  section,
  size,
  text,
  wait,
  words,
} from './fields.ts';
import { handlers } from './handlers.ts';
import { method } from './network.ts';
import { parameter } from './parameter.ts';
import { cache, cors, rateLimit } from './policies.ts';

const demands = {
  scopes: list(text).optional().describe('Scopes that the token must all have.'),
  claims: named(list(scalar))
    .optional()
    .describe('Claims that the caller must have; a list accepts any of its values.'),
};

const authOptions = section({ use: text.describe('The name of an entry under "auth".'), ...demands }, [
  'scopes',
  'claims',
]);

const signedOptions = section({
  subject: text.optional().describe('The "sub" that tokens must have. Default: the route\'s name.'),
  open: words(text)
    .optional()
    .describe('Query parameters that a caller may choose when the token does not fix them.'),
});

export const route = section(
  {
    path: text.describe('Below basePath, in the forms /a, /[id], /[...rest] and /[[...rest]].'),
    methods: words(method).prefault(['GET']).describe('HTTP methods. GET brings HEAD.'),
    description: anyText
      .optional()
      .describe('What the route is for, shown in generated types and the OpenAPI document.'),
    auth: z
      .union([text.transform((use): z.output<typeof authOptions> => ({ use })), authOptions])
      .optional()
      .describe('Who may call: the name of an entry under "auth", or { use, scopes, claims }.'),
    ...demands,
    signed: z
      .union([flag.transform((on): z.output<typeof signedOptions> | false => on && {}), signedOptions])
      .optional()
      .describe('Take parameters only from a signed ?token=.'),
    params: named(parameter).prefault({}).describe("Schemas for the path's parameters."),
    query: named(parameter)
      .optional()
      .describe('Schemas for query parameters. Once declared, other names are dropped.'),
    body: section({
      schema: jsonSchema
        .optional()
        .describe('A JSON Schema (2020-12) for the body. Without one the body streams.'),
      maxSize: size.optional().describe('The largest body. Default: limits.body.'),
    })
      .prefault({})
      .describe('Rules for the request body.'),
    cors: cors.optional().describe('Replaces the top-level cors; false turns it off.'),
    rateLimit: rateLimit
      .optional()
      .describe('A rate, { limit, by, onStoreFailure }, a list of those, or false.'),
    cache: cache.optional().describe('A duration, { ttl, … }, "upstream", or false.'),
    purge: section({
      tags: list(anyText).prefault([]).describe('Cache tags. They may use params, query, user and body.'),
      routes: words(text).prefault([]).describe('Routes whose stored replies all go.'),
    })
      .optional()
      .describe('What a write on this route drops from the cache.'),
    timeout: wait.optional().describe("The deadline for everything up to the reply's headers."),
    idleTimeout: wait.optional().describe('The longest silence within a streamed body.'),
    ...handlers,
    shape: expression
      .optional()
      .describe('JSONata that rewrites the JSON of proxy (as body) or compose (as steps).'),
    response: jsonSchema
      .optional()
      .describe('A JSON Schema of the reply, for generated types and the OpenAPI document.'),
  },
  ['auth', 'scopes', 'claims', 'signed', 'proxy', 'compose', 'fetch', 'image', 'favicon'],
);

export type RouteEntry = z.output<typeof route>;
