import type { NameOf, Route, RouteName, RouteUrl } from '../client/routes.ts';

export interface SignOptions {
  /** How long the URL works, such as `10m` or `7d`. Without it, it works until the key is retired. */
  expires?: string;
}

/** What an image route answers to `format=json`. */
export interface Placeholder {
  width: number;
  height: number;
  color: string;
  blurDataURL: string;
}

type ImageName = NameOf<{ handler: 'image' }>;
type ValuesButWidth<Name extends ImageName> = Route<Name>['values'] & { width?: never };

export interface Signer {
  /** Returns the signed path and query for a route. It rejects values that the gateway would refuse. */
  sign<Name extends RouteName>(
    name: Name,
    values: Route<Name>['values'],
    options?: SignOptions,
  ): Promise<RouteUrl<Name>>;

  /** `src` and `srcSet` for an `<img>`, with one token for all of the route's widths. */
  srcset<Name extends ImageName>(
    name: Name,
    values: ValuesButWidth<Name>,
    options?: SignOptions,
  ): Promise<{ src: string; srcSet: string }>;

  /** A `src` for `next/image`, to go with `imageLoader` of `postern/client`. */
  imageSrc<Name extends ImageName>(
    name: Name,
    values: ValuesButWidth<Name>,
    options?: SignOptions,
  ): Promise<string>;

  /**
   * Props for `next/image`, to go with `imageLoader`. With a `width` or a `height` the picture has that one size,
   * and otherwise the browser chooses among the route's widths.
   */
  imageProps<Name extends ImageName>(
    name: Name,
    values: Route<Name>['values'],
    options?: SignOptions,
  ): Promise<Omit<Placeholder, 'color'> & { src: string }>;
}
