import type { Responder } from './call.ts';
import type { RouteRules } from './config.ts';

/** A path that a feature answers itself. It is matched and guarded as a route is. */
export interface FeatureEndpoint extends Pick<RouteRules, 'path' | 'methods' | 'cors'> {
  /** What logs and metrics call it. The parentheses around it keep it apart from routes' names. */
  name: `(${string})`;
  /** Each path counts on its own. */
  rateLimit?: RouteRules['rateLimit'];
  /** Only `gateway.client` reaches it. Over HTTP its path is left to the routes and the app. */
  internal?: true;
  /** It bounds whatever it reads of the request's body. */
  respond: Responder;
}

/** What a feature adds to the gateway besides the keys of a route. */
export interface EndpointSupplier {
  endpoints: FeatureEndpoint[];
  /** Its own cookies reach no handler or upstream, whichever route is called. Their names hold `postern-`. */
  ownsCookie(name: string): boolean;
}
