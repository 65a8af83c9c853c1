import type { ErrorCode } from '../public/errors.ts';
import type { CallArguments, Detail, ReplyOf, Target, UnlessLocal } from './calls.ts';
import type { ApiError, Problem } from './error.ts';
import type { ApiTypes, KnownApi } from './routes.ts';

type Digit = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9;
type AsNumber<Text> = Text extends `${infer Status extends number}` ? Status : never;
type Hundred<First extends string> = AsNumber<`${First}${Digit}${Digit}`>;

/**
 * Every status from 300 to 599, as a union. With plain `number`, the compiler could not narrow an error by
 * status.
 */
export type ErrorStatus = Hundred<'3' | '4' | '5'>;

type InRange<Key> = Key extends `${infer First}XX` ? Hundred<First> : never;

/** The statuses that one key of `errors` stands for. As in OpenAPI, 404 wins over `4XX`, and both over `default`. */
type StatusesAt<Key, AllKeys> = Key extends number
  ? Key
  : Exclude<Key extends 'default' ? Exclude<ErrorStatus, InRange<AllKeys>> : InRange<Key>, AllKeys>;

type Listed<Errors> = {
  [Key in keyof Errors]: { status: StatusesAt<Key, keyof Errors>; body: Errors[Key] };
}[keyof Errors];

/** The status and body of each error that the gateway is known to pass on from an upstream. */
export type RelayedBy<To extends string, Method extends string, Api extends ApiTypes = KnownApi> = Listed<
  Detail<To, Method, 'errors', { default: unknown }, Api>
>;

export type StatusOf<Reply> = Reply extends { status: infer Status } ? Status : never;

type Common = Omit<ApiError, 'status' | 'code' | 'body'>;

type Errors<Relayed, OwnStatus, Unlisted = Exclude<ErrorStatus, StatusOf<Relayed> | OwnStatus>> =
  | (Common & Relayed & { code: undefined })
  | (Common & { status: OwnStatus | Unlisted; code: ErrorCode; body: Problem })
  | ([Unlisted] extends [never] ? never : Common & { status: Unlisted; code: undefined; body: unknown });

/** The ApiError of a method at a path. Its `status` or its `code` narrows its `body`. */
export type ErrorOf<
  To extends string,
  Method extends string = 'GET',
  Api extends ApiTypes = KnownApi,
> = Errors<RelayedBy<To, Method, Api>, Detail<To, Method, 'problems', ErrorStatus, Api>>;

/** The result of a call through `try`: either its data or its error. */
export type ResultOf<To extends string, Method extends string = 'GET', Api extends ApiTypes = KnownApi> =
  | { data: ReplyOf<To, Method, Api>; error?: undefined }
  | { data?: undefined; error: ErrorOf<To, Method, Api> };

type Trier<Method extends string, Api extends ApiTypes> = <To extends Target<Method, Api>>(
  to: To,
  ...options: CallArguments<To, Method, Api>
) => Promise<ResultOf<To, Method, Api>>;

type InProcessTrier<Method extends string, Api extends ApiTypes> = <
  To extends Target<Method, Api, 'in-process'>,
>(
  this: UnlessLocal<To, Method, Api>,
  to: To,
  ...options: CallArguments<To, Method, Api>
) => Promise<ResultOf<To, Method, Api>>;

type Verb = 'get' | 'post' | 'put' | 'patch' | 'delete';

export type Triers<Api extends ApiTypes> = { [Name in Verb]: Trier<Uppercase<Name>, Api> };
export type InProcessTriers<Api extends ApiTypes> = { [Name in Verb]: InProcessTrier<Uppercase<Name>, Api> };
