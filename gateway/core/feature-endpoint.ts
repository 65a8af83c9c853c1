import type { Responder } from './call.ts';
import type { RouteRules } from './config.ts';

/** A path that a feature answers itself. It is matched and guarded as a route is. */
export interface FeatureEndpoint extends Pick<RouteRules, 'path' | 'methods' | 'cors'> {
  /** The endpoint's name in logs and metrics. The parentheses keep it distinct from routes' names. */
  name: `(${string})`;
  /** The endpoint's rate limits. Each endpoint has its own counters. */
  rateLimit?: RouteRules['rateLimit'];
  /**
   * Set if only `gateway.client` may call the endpoint. Over HTTP its path is left to the routes and the app.
   */
  internal?: true;
  /** Answers the request. It must limit the size of any body that it reads. */
  respond: Responder;
}

/** What a feature adds to the gateway besides the keys of a route. */
export interface EndpointSupplier {
  endpoints: FeatureEndpoint[];
  /**
   * Whether a cookie is the feature's own, and so hidden from every handler and upstream. Such names contain
   * `postern-`.
   */
  ownsCookie(name: string): boolean;
}
