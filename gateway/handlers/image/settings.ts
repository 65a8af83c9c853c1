import { existsSync, readFileSync, statSync } from 'node:fs';
import type { z } from 'zod';
import { checkReference, soleChoice } from '../../config/context.ts';
import { ValueError } from '../../config/diagnostics.ts';
import { type Draft, handlerKind } from '../../config/feature.ts';
import { flag, integer, section, size, text, words } from '../../config/fields.ts';
import type { ConfigLocation } from '../../config/report.ts';
import type { Parameter, RouteConfig } from '../../core/config.ts';
import type { ErrorCode } from '../../core/errors.ts';
import type { JsonSchema } from '../../core/json.ts';
import { catchAllName } from '../../routing/pattern.ts';
import type { Destinations } from '../../upstream/destinations.ts';
import {
  allow,
  allowPrivate,
  DESTINATION_ERRORS,
  resolveDestinations,
  URL_PARAMETER,
} from '../../upstream/destinations.ts';
import { UPSTREAM_ERRORS } from '../../upstream/settings.ts';
import { formatOf } from './sniff.ts';

export interface ImageConfig extends Pick<ImageEntry, 'widths' | 'avif' | 'enlarge' | 'fallback'> {
  kind: 'image';
  source:
    | { kind: 'dir'; dir: string }
    | { kind: 'upstream'; upstream: string }
    | ({ kind: 'url' } & Destinations);
}

const MAX_IMAGE_SIDE = 8192;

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
  fallback: text
    .optional()
    .describe('A picture file that stands in for a source that is missing or unusable.'),
});

type ImageEntry = z.output<typeof image>;

const PERCENT = '(100|\\d{1,2}(\\.\\d{1,2})?)';
const FOCUS = { type: 'string', pattern: `^${PERCENT},${PERCENT}$` };

const optional = (schema: JsonSchema): Parameter => ({ schema, required: false });
const ascending = (numbers: number[]) => [...new Set(numbers)].sort((a, b) => a - b);

function imageParameters(entry: ImageEntry, { isSigned }: Draft): Record<string, Parameter> {
  const side = { type: 'integer', minimum: 1, maximum: MAX_IMAGE_SIDE };
  const widths = ascending(entry.widths);
  const listed = { ...optional(isSigned ? side : { ...side, enum: widths }), plainValues: widths };
  return {
    ...(entry.allow && { url: URL_PARAMETER }),
    width: widths.length > 0 ? listed : optional(side),
    height: optional(side),
    fit: optional({ type: 'string', enum: ['inside', 'cover', 'contain'], default: 'inside' }),
    crop: optional({ type: 'string', enum: ['center', 'smart'], default: 'center' }),
    quality: optional({ type: 'integer', minimum: 1, maximum: 100, default: 75 }),
    format: optional({
      type: 'string',
      enum: ['auto', 'jpeg', 'png', 'webp', 'avif', 'json'],
      default: 'auto',
    }),
    focus: optional(FOCUS),
  };
}

/**
 * The query as it goes into cache keys: without what the first release lacked, so that its entries are still
 * found.
 */
function keyedQuery({ query: { focus, ...query } = {} }: RouteConfig): RouteConfig['query'] {
  const { format } = query;
  const formats = format?.schema.enum;
  if (format && Array.isArray(formats))
    query.format = {
      ...format,
      schema: { ...format.schema, enum: formats.filter((name) => name !== 'json') },
    };
  return focus?.schema.default === undefined ? query : { ...query, focus };
}

function resolveImage(entry: ImageEntry, location: ConfigLocation, draft: Draft): ImageConfig | undefined {
  const { isSigned, segments } = draft;
  const kind = soleChoice(entry, ['dir', 'upstream', 'allow'], location);
  if (entry.widths.length === 0 && !isSigned && !location.at('widths').broken) {
    location.error(
      'an unsigned image route must list "widths"',
      'Add "widths: [320, 640, 1280]", or sign the route.',
    );
  }
  if (kind && kind !== 'allow') {
    if (segments && catchAllName(segments) === undefined)
      location.error(`"${kind}" needs a catch-all in the route's path`, 'For example /image/[...file].');
    if (entry.allowPrivate.length > 0)
      location.at('allowPrivate').error('"allowPrivate" needs "allow"', undefined, 'key');
  }
  const source = resolveSource(entry, location, draft);
  const fallback = entry.fallback && location.absolutePath(entry.fallback);
  if (fallback) location.at('fallback').attempt(() => checkPicture(fallback));
  const { avif, enlarge } = entry;
  return source && { kind: 'image', source, widths: ascending(entry.widths), avif, enlarge, fallback };
}

function resolveSource(
  entry: ImageEntry,
  location: ConfigLocation,
  draft: Draft,
): ImageConfig['source'] | undefined {
  const { upstream, allow, allowPrivate } = entry;
  if (entry.dir) {
    const dir = location.absolutePath(entry.dir);
    location.at('dir').attempt(() => checkFolder(dir));
    return { kind: 'dir', dir };
  }
  if (upstream) {
    checkReference('upstreams', 'upstream', upstream, location.at('upstream'));
    return { kind: 'upstream', upstream };
  }
  return allow && { kind: 'url', ...resolveDestinations({ allow, allowPrivate }, location, draft.isSigned) };
}

function checkPicture(file: string): void {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Error(`there is no file ${file}`);
  if (!formatOf(readFileSync(file))) throw new Error(`${file} is not a picture that can be read`);
}

function checkFolder(dir: string): void {
  if (!existsSync(dir) || !statSync(dir).isDirectory())
    throw new ValueError(`there is no folder ${dir}`, "A relative path starts at the routes file's folder.");
}

export const IMAGE_LIMITS = {
  imageSource: size.prefault('25mb').describe('The largest source image.'),
  imagePixels: integer(1)
    .prefault(50_000_000)
    .describe('The most pixels in a source image, over all frames.'),
  imageQueue: integer(0).prefault(64).describe('Resizes that may wait for a worker; more get 503.'),
};

const SOURCE_ERRORS: Record<ImageConfig['source']['kind'], ErrorCode[]> = {
  dir: ['overloaded', 'upstream_timeout'],
  upstream: UPSTREAM_ERRORS,
  url: DESTINATION_ERRORS,
};

export const imageKind = handlerKind({
  schema: image,
  description: 'Resizes images from a folder, an upstream or allowed hosts.',
  parameters: imageParameters,
  resolve: resolveImage,
  keyed: (route) => ({ query: keyedQuery(route) }),
  traits: ({ source }) => ({
    upstreams: source.kind === 'upstream' ? [source.upstream] : [],
    errors: ['not_found', 'unusable_image', ...SOURCE_ERRORS[source.kind]],
    content: 'image/*',
    isCostly: true,
  }),
  check({ widths }, { signed, query }, location) {
    const index = signed?.open.indexOf('width') ?? -1;
    if (
      index >= 0 &&
      widths.length === 0 &&
      !query?.width?.schema.enum &&
      !location.at('image', 'widths').broken
    )
      location.at('signed', 'open', index).error('an open width needs "widths" under "image"');
  },
});
