import { ApiError } from '../client/error.ts';
import type { KnownRoutes, NameOf, Route, RouteUrl } from '../client/routes.ts';
import { buildUrl } from '../client/url.ts';
import { parseDuration } from '../config/values.ts';
import { own } from '../routing/url.ts';
import { fetchInProcess } from '../server/in-process.ts';
import { signUrl } from '../signing/signer.ts';
import { currentSettings } from './settings.ts';

export interface SignOptions {
  /** How long the URL works, such as `10m` or `7d`. Without it, it works until the key is retired. */
  expires?: string;
}

type Name = keyof KnownRoutes;
type ImageName = NameOf<{ handler: 'image' }>;
type ImageValues<N extends ImageName> = Route<N>['values'] & { width?: never };

async function signValues(name: string, values: unknown, { expires }: SignOptions): Promise<string> {
  const { config, signingKeys } = await currentSettings();
  const lifetime = expires === undefined ? undefined : parseDuration(String(expires));
  return signUrl(config, signingKeys, name, { ...(values ?? {}) }, { expires: lifetime });
}

/** The path and query of a call to a route. It rejects values that the gateway would refuse. */
export async function sign<N extends Name>(name: N, values: Route<N>['values'], options: SignOptions = {}) {
  // This is where a URL is first known to lead to its route.
  return (await signValues(name, values, options)) as RouteUrl<N>;
}

async function signImage(name: string, values: unknown, options: SignOptions) {
  const url = await signValues(name, values, options);
  const route = own((await currentSettings()).config.routes, name);
  const widths = route?.handler.kind === 'image' ? route.handler.widths.toSorted((a, b) => a - b) : [];
  if (widths.length === 0 || (route?.signed && !route.signed.open.includes('width'))) {
    throw new Error(
      `"${name}" must be an image route with \`widths\` and, if signed, \`signed: { open: [width] }\`.`,
    );
  }
  if (Object(values).width !== undefined) throw new Error('Leave out `width`: the browser chooses it.');
  return { url, widths };
}

/** `src` and `srcSet` for an `<img>`, with one token for all of the route's widths. */
export async function srcset<N extends ImageName>(
  name: N,
  values: ImageValues<N>,
  options: SignOptions = {},
) {
  const { url, widths } = await signImage(name, values, options);
  const at = (width?: number) => buildUrl(url, { query: { width } });
  return { src: at(widths.at(-1)), srcSet: widths.map((width) => `${at(width)} ${width}w`).join(', ') };
}

/** A `src` for `next/image`, to go with `imageLoader` of `postern/client`. */
export async function imageSrc<N extends ImageName>(
  name: N,
  values: ImageValues<N>,
  options: SignOptions = {},
) {
  return looseSrc(name, values, options);
}

async function looseSrc(name: string, values: unknown, options: SignOptions): Promise<string> {
  const { url, widths } = await signImage(name, values, options);
  return `${url}#widths=${widths.join(',')}`;
}

/** What `format=json` answers with. */
export interface Placeholder {
  width: number;
  height: number;
  color: string;
  blurDataURL: string;
}

/**
 * Props for `next/image`, to go with `imageLoader`. With a `width` or a `height` the picture has that one size,
 * and otherwise the browser chooses among the route's widths.
 */
export async function imageProps<N extends ImageName>(
  name: N,
  values: Route<N>['values'],
  options: SignOptions = {},
): Promise<Omit<Placeholder, 'color'> & { src: string }> {
  const asked = Object(values);
  const isFixed = asked.width !== undefined || asked.height !== undefined;
  // The empty fragment tells the loader to leave the URL as it is.
  const src = isFixed ? `${await signValues(name, values, options)}#` : await looseSrc(name, values, options);
  const response = await fetchInProcess()(await signValues(name, { ...asked, format: 'json' }, options));
  const reply: Placeholder = await response.json();
  if (!response.ok) throw new ApiError(response, reply);
  return { src, width: reply.width, height: reply.height, blurDataURL: reply.blurDataURL };
}
