import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Site } from '../report.ts';
import { type ImageEntry, MAX_IMAGE_SIDE } from '../schema/handlers.ts';
import type { RouteEntry } from '../schema/route.ts';
import type { Destinations, ImageConfig, JsonSchema, Parameter } from '../types.ts';
import { type Context, checkReference, soleChoice } from './context.ts';

const optional = (schema: JsonSchema): Parameter => ({ schema, required: false });
const ascending = (numbers: number[]) => [...new Set(numbers)].sort((a, b) => a - b);

/** The query parameters that the route's handler reads, if it reads any. */
export function handlerParameters(entry: RouteEntry): Record<string, Parameter> | undefined {
  const url = { schema: { type: 'string' }, required: true };
  if (entry.fetch) return { url };
  if (entry.favicon)
    return { url, size: optional({ type: 'integer', enum: [16, 32, 48, 64, 128, 256], default: 32 }) };
  if (!entry.image) return undefined;

  const side = { type: 'integer', minimum: 1, maximum: MAX_IMAGE_SIDE };
  const widths = ascending(entry.image.widths);
  const listed = { ...optional(entry.signed ? side : { ...side, enum: widths }), plainValues: widths };
  return {
    ...(entry.image.allow && { url }),
    width: widths.length > 0 ? listed : optional(side),
    height: optional(side),
    fit: optional({ type: 'string', enum: ['inside', 'cover', 'contain'], default: 'inside' }),
    crop: optional({ type: 'string', enum: ['center', 'smart'], default: 'center' }),
    quality: optional({ type: 'integer', minimum: 1, maximum: 100, default: 75 }),
    format: optional({ type: 'string', enum: ['auto', 'jpeg', 'png', 'webp', 'avif'], default: 'auto' }),
  };
}

export function resolveDestinations(
  { allow, allowPrivate }: Destinations,
  site: Site,
  signed: boolean,
): Destinations {
  if (allow.length === 0) site.at('allow').error('no host is allowed', 'List at least one.');
  if (allow.includes('*') && !signed) {
    const message = '"*" needs a signed route, or anyone could fetch anything through the gateway';
    site.at('allow', allow.indexOf('*')).error(message, 'Add "signed: true", or list the hosts.');
  }
  return { allow, allowPrivate };
}

/** What a route's handler needs to know about the route. */
export interface RouteTraits {
  signed: boolean;
  hasCatchAll: boolean;
}

export function resolveImage(
  entry: ImageEntry,
  site: Site,
  route: RouteTraits,
  context: Context,
): ImageConfig | undefined {
  const kind = soleChoice(entry, ['dir', 'upstream', 'allow'], site);
  if (entry.widths.length === 0 && !route.signed && !site.at('widths').broken) {
    site.error(
      'an unsigned image route must list "widths"',
      'Add "widths: [320, 640, 1280]", or sign the route.',
    );
  }
  if (kind && kind !== 'allow') {
    if (!route.hasCatchAll)
      site.error(`"${kind}" needs a catch-all in the route's path`, 'For example /image/[...file].');
    if (entry.allowPrivate.length > 0)
      site.at('allowPrivate').error('"allowPrivate" needs "allow"', undefined, 'key');
  }
  const source = resolveSource(entry, site, route.signed, context);
  return (
    source && {
      kind: 'image',
      source,
      widths: ascending(entry.widths),
      avif: entry.avif,
      enlarge: entry.enlarge,
    }
  );
}

function resolveSource(
  entry: ImageEntry,
  site: Site,
  signed: boolean,
  context: Context,
): ImageConfig['source'] | undefined {
  const { upstream, allow, allowPrivate } = entry;
  if (entry.dir) {
    const dir = resolve(context.dir, entry.dir);
    if (!isFolder(dir))
      site
        .at('dir')
        .error(`there is no folder ${dir}`, "A relative path starts at the routes file's folder.");
    return { kind: 'dir', dir };
  }
  if (upstream) {
    checkReference('upstreams', upstream, site.at('upstream'), context);
    return { kind: 'upstream', upstream };
  }
  return allow && { kind: 'url', ...resolveDestinations({ allow, allowPrivate }, site, signed) };
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
