import type { BaseInput } from '../public/functions.ts';

export { ApiError } from '../client/error.ts';
export type { ClaimsOf, ReplyOf, ValueOf } from '../public/function-results.ts';
export type {
  BaseInput,
  DescribedClient,
  FunctionLog,
  JsonValue,
  UpstreamCallOptions,
  UpstreamClient,
} from '../public/functions.ts';

/** By function name, the members of its argument that have a narrower type than in `BaseInput`. */
// biome-ignore lint/suspicious/noEmptyInterface: a declaration file extends it
export interface Inputs {}

/** The argument of the function that is exported as `Name`. */
export type Input<Name extends string = string> = Name extends keyof Inputs
  ? Omit<BaseInput, keyof Inputs[Name]> & Inputs[Name]
  : BaseInput;
