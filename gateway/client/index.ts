/** The routes of your gateway. The file that `postern types` writes fills it in. */
// biome-ignore lint/suspicious/noEmptyInterface: only an interface can be extended from another file
export interface Routes {}

/** Types by method and path, for calls that `responses` or an upstream's `openapi` describe in more detail. */
// biome-ignore lint/suspicious/noEmptyInterface: as above
export interface Operations {}

/** The generated file adds a `user` type here, if the claims can be inferred from routes with `signIn`. */
// biome-ignore lint/suspicious/noEmptyInterface: as above
export interface Session {}

export type { ReplyOf } from './calls.ts';
export { createClient } from './client.ts';
export { ApiError, type Problem } from './error.ts';
export { imageLoader } from './image-loader.ts';
export type { ErrorOf, ResultOf } from './results.ts';
export type { RelayedStatus, ResponseOf, RouteUrl } from './routes.ts';
export type { Client, ClientOptions, InProcessClient, SessionUser } from './types.ts';
