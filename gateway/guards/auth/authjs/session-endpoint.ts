import type { Call, Reply } from '../../../core/call.ts';
import { GatewayError } from '../../../core/errors.ts';
import type { EndpointSupplier } from '../../../core/feature-endpoint.ts';
import { jsonReply } from '../../../core/json.ts';
import type { Authenticator } from '../types.ts';

/** Where the client's `session()` asks, below `basePath`. */
export const SESSION_PATH = '/auth/session';

/** Answers `session()` on the server. Over HTTP the path is left to Auth.js, which has its own there. */
export function authjsSession(authenticators: Authenticator[]): EndpointSupplier {
  async function respond(call: Call): Promise<Reply> {
    const authenticator = authenticators.find((each) => each.credentialOf(call));
    if (!authenticator) throw new GatewayError('unauthenticated', 'Sign in first.', { isRoutine: true });
    const { claims } = await authenticator.identify(call, 0);
    return jsonReply({ user: claims });
  }

  return {
    endpoints: [{ name: '(login)', path: SESSION_PATH, methods: ['GET'], internal: true, respond }],
    ownsCookie: () => false,
  };
}
