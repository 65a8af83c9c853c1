import type { ApiTypes, KnownApi } from '../client/routes.ts';
import type { InProcessClient, InProcessOptions } from '../client/types.ts';
import type { Gateway } from './gateway.ts';
import type { VisitorDetails } from './hosts.ts';
import type { Env } from './load.ts';
import type { Signer } from './signer.ts';

/** Answers in place of an upstream. `Response.error()` stands for a connection that breaks. */
export type Stub = (request: Request) => Response | Promise<Response>;

export interface TestGatewayOptions {
  /** The routes file. By default `config/routes.yaml`. */
  config?: string | undefined;
  /** A stub for each upstream that the test expects to be called, by name. Any other call fails. */
  upstreams?: Record<string, Stub> | undefined;
  /** The functions themselves, in place of the file that `functions:` names. */
  functions?: object | undefined;
  /** The only variables that the gateway sees. Any other that the routes file needs gets a dummy value. */
  env?: Env | undefined;
}

export interface TestVisitor extends VisitorDetails {
  /** The claims to be signed in with, whichever kind of `auth` a route has. */
  user?: object | undefined;
}

/** One request that the gateway sent, or tried to send. */
export interface SentCall {
  /** The upstream's name. It is absent for a request to any other server. */
  upstream: string | undefined;
  method: string;
  url: string;
  /** The URL's path, with the upstream's base path. */
  path: string;
  /** The query's parameters. A repeated name has a list of values. */
  query: Record<string, string | string[]>;
  /** The request's headers, with names in lower case. */
  headers: Record<string, string>;
  /** The body as text, which is empty if there was none. */
  body: string;
  /** The body's value, if it was JSON. */
  json: unknown;
}

/** What `testGateway` gives. */
export interface TestGateway extends Signer, Pick<Gateway, 'purge'> {
  /** The typed client. With `user`, its calls are signed in with those claims. */
  client<Api extends ApiTypes = KnownApi>(
    visitor?: TestVisitor,
    options?: InProcessOptions,
  ): InProcessClient<Api>;
  /** Answers as over HTTP, so an `internal` route is 404. A path needs no origin. */
  fetch(
    input: string | URL | Request,
    init?: RequestInit & Pick<TestVisitor, 'user' | 'address'>,
  ): Promise<Response>;
  /** The requests that the gateway has sent, in order. Each retry is listed, and a cache hit adds nothing. */
  readonly calls: SentCall[];
  close(): Promise<void>;
}
