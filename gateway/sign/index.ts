import type { KnownRoutes, NameOf, Route, RouteUrl } from '../client/routes.ts';
import { buildUrl } from '../client/url.ts';
import { parseDuration } from '../config/values.ts';
import { own } from '../routing/url.ts';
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
  const { url, widths } = await signImage(name, values, options);
  return `${url}#widths=${widths.join(',')}`;
}
