import type { AnyValues } from '../client/routes.ts';
import { buildUrl } from '../client/url.ts';
import { parseDuration } from '../config/values.ts';
import type { MaybePromise } from '../core/call.ts';
import type { Config } from '../core/config.ts';
import type { Placeholder, Signer, SignOptions } from '../public/signer.ts';
import { own } from '../routing/url.ts';
import { signUrl } from './signer.ts';

export interface SignerSource {
  /** The current routes and keys. Called for each URL, since both can change. */
  settings(): MaybePromise<{ config: Config; signingKeys: string[] }>;
  /** Calls the gateway in process, with no visitor's headers. */
  get(url: string): Promise<unknown>;
}

/** `sign` and the picture helpers, as a gateway and `postern/sign` offer them. */
export function createSigner(source: SignerSource): Signer {
  async function sign(name: string, values?: AnyValues, { expires }: SignOptions = {}): Promise<string> {
    const { config, signingKeys } = await source.settings();
    const lifetime = expires === undefined ? undefined : parseDuration(String(expires));
    return signUrl(config, signingKeys, name, { ...values }, { expires: lifetime });
  }

  /** Signs one URL that works with any of the route's widths. */
  async function signForAnyWidth(name: string, values?: AnyValues, options?: SignOptions) {
    const url = await sign(name, values, options);
    const { config } = await source.settings();
    const widths = openWidths(config, name);
    if (values?.width !== undefined) throw new Error('Leave out `width`: the browser chooses it.');
    return { url, widths };
  }

  async function srcset(name: string, values?: AnyValues, options?: SignOptions) {
    const { url, widths } = await signForAnyWidth(name, values, options);
    const urlAt = (width?: number) => buildUrl(url, { query: { width } });
    const candidates = widths.map((width) => `${urlAt(width)} ${width}w`);
    return { src: urlAt(widths.at(-1)), srcSet: candidates.join(', ') };
  }

  async function imageSrc(name: string, values?: AnyValues, options?: SignOptions): Promise<string> {
    const { url, widths } = await signForAnyWidth(name, values, options);
    return `${url}#widths=${widths.join(',')}`;
  }

  async function imageProps(name: string, values?: AnyValues, options?: SignOptions) {
    const isFixed = values?.width !== undefined || values?.height !== undefined;
    // The empty fragment tells the loader to leave the URL as it is.
    const src = isFixed ? `${await sign(name, values, options)}#` : await imageSrc(name, values, options);
    const placeholder = await source.get(await sign(name, { ...values, format: 'json' }, options));
    // The cast holds because an image route answers `format=json` with a `Placeholder`.
    const { width, height, blurDataURL } = placeholder as Placeholder;
    return { src, width, height, blurDataURL };
  }

  const signer: Record<keyof Signer, unknown> = { sign, srcset, imageSrc, imageProps };
  // The cast adds the app's route names, which exist only as types. `signUrl` checks names and values at run
  // time.
  return signer as Signer;
}

/** The widths among which a browser may choose, smallest first. */
function openWidths(config: Config, name: string): number[] {
  const route = own(config.routes, name);
  const widths = route?.handler.kind === 'image' ? route.handler.widths : [];
  const isWidthFixed = route?.signed && !route.signed.open.includes('width');
  if (widths.length === 0 || isWidthFixed) {
    throw new Error(
      `"${name}" must be an image route with \`widths\` and, if signed, \`signed: { open: [width] }\`.`,
    );
  }
  return widths.toSorted((a, b) => a - b);
}
