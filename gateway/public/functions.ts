import type { Argument } from '../client/calls.ts';
import type { AnyValues } from '../client/routes.ts';

/** JSON as a function gets it. A whole number that a double cannot hold is a `bigint`. */
export type JsonValue =
  string | number | bigint | boolean | null | JsonValue[] | { [key: string]: JsonValue };

type Scalar = string | number | boolean;

/** The parts of a function's argument whose types follow from its place in the routes file. */
export interface InputValues {
  /** The path's parameters, as the guards checked them. */
  params: Record<string, Scalar | Scalar[]>;
  query: Record<string, Scalar | Scalar[]>;
  /** The request's JSON, on a route with `body.schema`. */
  body: unknown;
  /** The caller's claims, on a route with `auth`. */
  user: Record<string, JsonValue> | undefined;
  /** The upstream's JSON, in a proxy's `shape` and a step's `require` and `failWhen`. */
  reply: unknown;
  /** The values of the steps that `needs` names. A `shape` gets every step. */
  steps: Record<string, unknown>;
  /**
   * Returns the client of an entry under `upstreams`. It works until the function, or its `Response`, has
   * ended.
   */
  upstream(name: string): UpstreamClient;
}

/** The parts of a function's argument that are the same in every place. */
export interface InputTools {
  /** The request's headers. If the result is cached, this has only those in `cache.vary`. */
  headers: Headers;
  /** The client's address. It is undefined if the result is cached, or the host does not provide it. */
  address: string | undefined;
  /** Ends the request with a problem whose code is `rejected`. `status` is from 400 to 599. It throws. */
  fail(status: number, detail: string): never;
  /**
   * Reports what the request has cost, replacing the amount that a limit with a `cost` reserved. A list is
   * summed, and only the last use of `charge` counts. It does nothing with `undefined`, or on a route with no
   * such limit.
   */
  charge(amount: number | readonly (number | null | undefined)[] | undefined): void;
  /** A signal that aborts when the caller disconnects, or the route's `timeout` passes. */
  signal: AbortSignal;
  requestId: string;
  log: FunctionLog;
}

export interface BaseInput extends InputValues, InputTools {}

/** Writes to the gateway's log, with the request's id, and with the routes file's secrets masked. */
export type FunctionLog = Record<'debug' | 'info' | 'warn' | 'error', LogMethod>;

interface LogMethod {
  (message: string): void;
  (fields: object, message?: string): void;
}

export interface UpstreamCallOptions extends Pick<RequestInit, 'headers' | 'body' | 'signal' | 'redirect'> {
  /** Fills `{name}` or `[name]` in the path. */
  params?: Record<string, AnyValues[string] | bigint>;
  query?: Record<string, AnyValues[string] | bigint>;
  json?: unknown;
}

type UpstreamCaller = <Reply = unknown>(path: string, options?: UpstreamCallOptions) => Promise<Reply>;

/** Calls one upstream by its own paths. Each method but `fetch` throws ApiError unless the status is 2xx. */
export interface UpstreamClient {
  /** `get`, `post`, `put`, `patch` and `delete` return the reply's JSON, text or Blob, by its content type. */
  get: UpstreamCaller;
  post: UpstreamCaller;
  put: UpstreamCaller;
  patch: UpstreamCaller;
  delete: UpstreamCaller;
  /** Calls with any method, and returns the unread Response, for its headers or its stream. */
  request(method: string, path: string, options?: UpstreamCallOptions): Promise<Response>;
  /** The upstream's `url`, with no trailing slash, for an SDK's base URL. */
  baseUrl: string;
  /** `fetch` for an SDK. It takes a path, or a URL below `baseUrl`, and rejects any other. */
  fetch(input: string | URL | Request, init?: RequestInit): Promise<Response>;
}

/** What `postern types` says about one operation of an upstream's OpenAPI file. */
interface OperationTypes {
  params: object;
  query: object;
  /** The JSON body's type, which includes `undefined` if the body is optional. */
  json: unknown;
  reply: unknown;
}

type Option<Key extends string, Value, IsOptional> = IsOptional extends true
  ? { [Each in Key]?: Value }
  : { [Each in Key]: Value };

type MayBeEmpty<Values> = Record<never, never> extends Values ? true : false;

type DescribedOptions<Operation extends OperationTypes> = Omit<UpstreamCallOptions, keyof OperationTypes> &
  Option<'params', Operation['params'], MayBeEmpty<Operation['params']>> &
  Option<'query', Operation['query'], MayBeEmpty<Operation['query']>> &
  Option<'json', Operation['json'], undefined extends Operation['json'] ? true : false>;

type DescribedCaller<Paths extends Record<keyof Paths, OperationTypes>> = <Path extends keyof Paths>(
  path: Path,
  ...options: Argument<DescribedOptions<Paths[Path]>>
) => Promise<Paths[Path]['reply']>;

type Verb = 'get' | 'post' | 'put' | 'patch' | 'delete';

/** The client of an upstream that has an OpenAPI file. `request` and `fetch` take any path. */
export type DescribedClient<Operations extends Record<Verb, Record<string, OperationTypes>>> = Omit<
  UpstreamClient,
  Verb
> & { [Each in Verb]: DescribedCaller<Operations[Each]> };
