import type { IncomingMessage } from 'node:http';
import type { HeaderMap } from './call.ts';

/** Details of a request that its host knows, and that a Fetch API `Request` lacks. */
export interface HostDetails {
  /** The address of the request's socket. Without it, all callers share each limit by address. */
  address?: string | undefined;
  /** Node's own request, which Hono passes. It gives the address, and the path that `mount` shortened. */
  incoming?: { url?: string | undefined; socket?: { remoteAddress?: string | undefined } };
}

/** What `gateway.attach` gives. */
export interface Attachment {
  /**
   * Stops taking handshakes on that server, and closes its WebSockets, so that the server's `close()` can
   * finish.
   */
  close(): void;
}

export interface VisitorDetails {
  /** The headers of the visitor's request. */
  headers?: Iterable<[string, string]> | HeaderMap | undefined;
  /** The address of the visitor's socket. */
  address?: string | undefined;
  /** Called with each `Set-Cookie` line of a reply, for the host to pass on to the browser. */
  setCookie?: ((line: string) => unknown) | undefined;
}

/** The person for whom a call is made, given as `VisitorDetails`, `Headers`, a `Request` or Node's `req`. */
export type Visitor = VisitorDetails | Iterable<[string, string]> | IncomingMessage;
