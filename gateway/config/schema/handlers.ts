import type { z } from 'zod';
import {
  anyText,
  expression,
  field,
  flag,
  integer,
  json,
  named,
  oneOf,
  section,
  text,
  words,
} from './fields.ts';
import { addressRange, allowedHost, method } from './network.ts';
import { cache } from './policies.ts';

export const MAX_IMAGE_SIDE = 8192;

const target = {
  upstream: text.describe('The name of an entry under "upstreams".'),
  path: text.optional().describe("The path below the upstream's URL. It may use placeholders."),
  query: named(anyText).optional().describe('The query to send. Values may use placeholders.'),
  headers: named(anyText).prefault({}).describe('Headers to set. Values may use placeholders.'),
};

const proxy = section({ ...target, websocket: flag.prefault(false).describe('Allow WebSocket upgrades.') });

const relayedStatus = field(
  'a status such as 422, or 4xx',
  { anyOf: [{ type: 'integer', minimum: 400, maximum: 599 }, { type: 'string' }] },
  (value) => {
    const [, hundreds, rest = ''] = /^([45])(\d\d|xx)$/i.exec(value.trim()) ?? [];
    if (!hundreds) throw new Error('expected a status from 400 to 599, 4xx or 5xx');
    const first = Number(hundreds) * 100;
    return /x/i.test(rest)
      ? Array.from({ length: 100 }, (_, index) => first + index)
      : [first + Number(rest)];
  },
);

const step = section({
  ...target,
  method: method.optional().describe('Default GET, or POST when the step has a body.'),
  body: json.optional().describe('JSON to send. Its strings may use placeholders.'),
  cache: cache.optional().describe("A cache for this step's call alone."),
  optional: flag
    .prefault(false)
    .describe('If the step fails, its result is null and the route still answers.'),
  require: expression.optional().describe("A JSONata test on the step's body; false or empty gives 404."),
  relay: words(relayedStatus)
    .optional()
    .describe('Statuses, such as 422 or 4xx, whose reply goes to the caller as it came.'),
  failWhen: expression.optional().describe("A JSONata test on the step's body; true counts as a failure."),
  when: expression
    .optional()
    .describe('A JSONata test on the request and other steps; false skips the step.'),
  notFound: text.optional().describe('The detail of the 404 that this step causes.'),
  form: named(anyText).optional().describe('In place of body: fields to send URL-encoded.'),
  parse: oneOf(['json', 'text']).optional().describe('How the reply is read. Default json.'),
  forEach: text.optional().describe('One placeholder that names a list. The step runs for each ${item}.'),
  maxItems: integer(1, 10_000).optional().describe('With forEach: the most items. Default 50.'),
  concurrency: integer(1, 1000).optional().describe('With forEach: calls under way at once. Default 8.'),
});

const allow = words(allowedHost).describe(
  'Hosts that ?url= may name: example.com, *.example.com, example.com:8443 or "*".',
);
const allowPrivate = words(addressRange)
  .prefault([])
  .describe('Private address ranges that may be reached all the same.');

const image = section({
  dir: text.optional().describe("A folder of images, from the routes file's folder."),
  upstream: text.optional().describe('The upstream that serves the images.'),
  allow: allow.optional().describe('Hosts that ?url= may name.'),
  allowPrivate,
  widths: words(integer(1, MAX_IMAGE_SIDE))
    .prefault([])
    .describe('The widths that the plain query may ask for.'),
  avif: flag.prefault(false).describe('Let format=auto choose AVIF.'),

  enlarge: flag.prefault(false).describe('Scale small images up.'),
});

const favicon = section({
  allow,
  allowPrivate,
  fallback: flag.prefault(true).describe('With no icon found, answer with a letter tile rather than 404.'),
});

export const handlers = {
  proxy: proxy.optional().describe('Streams the request to an upstream.'),
  compose: named(step).optional().describe('Calls several JSON upstreams, one for each named step.'),
  fetch: section({ allow, allowPrivate }).optional().describe('GETs ?url= from an allowed host.'),
  image: image.optional().describe('Resizes images from a folder, an upstream or allowed hosts.'),
  favicon: favicon.optional().describe('The icon of the page at ?url=, as a PNG.'),
  local: flag.optional().describe("Guards only, for one of the app's own API routes."),
};

export type TargetEntry = Omit<z.output<typeof proxy>, 'websocket'>;
export type StepEntry = z.output<typeof step>;
export type ImageEntry = z.output<typeof image>;
