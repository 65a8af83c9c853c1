// The types of the gateway's deprecated members. They describe no more than a program could rely on.
import type { Readable } from 'node:stream';
import type { Call, GatewayError, HeaderMap } from './call.ts';
import type { Config } from './config/config.ts';
import type { RouteConfig } from './config/route.ts';

type MaybePromise<T> = T | Promise<T>;

/** The version of the routes file that is serving. */
export interface Version {
  config: Config;
  signingKeys: string[];
  adminToken: string | undefined;
  secrets: { readonly values: readonly string[]; mask(text: string): string };
  /** The members of `services` are not part of the package's interface. */
  services: object;
  /** The members of `router` are not part of the package's interface. */
  router: object;
}

interface LogMethod {
  (message: string, ...values: unknown[]): void;
  (fields: unknown, message?: string, ...values: unknown[]): void;
}

export interface Logger {
  level: string;
  trace: LogMethod;
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
  fatal: LogMethod;
  silent: LogMethod;
  isLevelEnabled(level: string): boolean;
  child(bindings: Record<string, unknown>, options?: { level?: string; msgPrefix?: string }): Logger;
  bindings(): Record<string, unknown>;
  setBindings(bindings: Record<string, unknown>): void;
  flush(done?: (error?: Error) => void): void;
}

export interface Reply {
  status: number;
  headers: HeaderMap;
  /** The reply's body. If it is a stream, you must read or destroy it. */
  body: Buffer | Readable;
  maxTtl?: number;
  relayed?: true;
}

/** A request that has been matched. Ask for its reply, write that, and call `end`. */
export interface Transaction {
  readonly call: Call;
  readonly endpoint: {
    name: string;
    route?: RouteConfig;
    pipeline?: object;
    run(call: Call): MaybePromise<Reply>;
  };
  /** False when the gateway has nothing at this path. */
  readonly matched: boolean;
  readonly idleTimeout: number;
  reply(): MaybePromise<Reply>;
  run<T>(work: (call: Call) => MaybePromise<T>): MaybePromise<T | Reply>;
  start<T>(work: (call: Call) => MaybePromise<T>): MaybePromise<T | Reply>;
  fail(cause: unknown): Reply;
  end(status: number, failure?: GatewayError): void;
}
