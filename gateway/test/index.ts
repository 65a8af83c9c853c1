import { randomBytes } from 'node:crypto';
import type { ApiTypes } from '../client/routes.ts';
import type { InProcessOptions } from '../client/types.ts';
import type { Incoming } from '../core/call.ts';
import { isMapping } from '../core/json.ts';
import { createGateway, type Gateway, loadMocks } from '../gateway.ts';
import type { Env } from '../public/load.ts';
import type { TestGateway, TestGatewayOptions, TestVisitor } from '../public/test.ts';
import { useAsShared } from '../server/shared.ts';
import { inProcessClient } from '../transport/in-process.ts';
import { fromWeb } from '../transport/incoming.ts';
import { answerWeb } from '../transport/web-mount.ts';
import { Stubs } from './stubs.ts';

export type { SentCall, Stub, TestGateway, TestGatewayOptions, TestVisitor } from '../public/test.ts';

const DEFAULT_ADDRESS = '127.0.0.1';

/**
 * A gateway with no socket, Redis or secrets, whose upstreams are stubs. Until it is closed, it is also the one
 * that `postern/next` and `postern/sign` use.
 */
export async function testGateway(options: TestGatewayOptions = {}): Promise<TestGateway> {
  const { config, functions, upstreams = {} } = options;
  const env = testEnvironment(options.env);
  const stubs = new Stubs(upstreams, await loadMocks(env));
  // Test runners show what goes to the console beside the test that caused it.
  const logStream = { write: (line: string) => console.warn(line.trimEnd()) };
  const gateway = await createGateway(
    { config, functions, env, logStream, watch: false },
    { standIns: stubs, secretsOptional: true },
  );
  const stopSharing = useAsShared(gateway);
  const { sign, srcset, imageSrc, imageProps } = gateway;

  return {
    calls: stubs.calls,
    sign,
    srcset,
    imageSrc,
    imageProps,
    purge: (what) => gateway.purge(what),

    client<Api extends ApiTypes>(visitor?: TestVisitor, clientOptions?: InProcessOptions) {
      if (!visitor || !('user' in visitor)) return gateway.client<Api>(visitor, clientOptions);
      const { user, ...details } = visitor;
      const signedIn = signedInAs(user, gateway);
      return inProcessClient<Api>(() => signedIn, { address: DEFAULT_ADDRESS, ...details }, clientOptions);
    },

    async fetch(input, { user, address = DEFAULT_ADDRESS, ...init } = {}) {
      const request = new Request(input instanceof Request ? input : new URL(input, originOf(gateway)), init);
      const transaction = signedInAs(user, gateway).open({ ...fromWeb(request), peer: address });
      return answerWeb(transaction, request.signal);
    },

    async close() {
      stopSharing();
      await gateway.close({ grace: 0 });
    },
  };
}

/** Nothing of the process's own environment, which may well name a real Redis or collector. */
function testEnvironment(given: Env = {}): Env {
  const defaults = { GATEWAY_SIGNING_KEY: randomBytes(32).toString('hex'), LOG_LEVEL: 'error' };
  return { ...defaults, ...given, REDIS_URL: undefined, OTEL_SDK_DISABLED: 'true' };
}

function originOf(gateway: Gateway): string {
  return gateway.current.config.publicUrl ?? 'http://localhost';
}

/** The way into the gateway for one user, or for a guest. */
function signedInAs(user: object | undefined, gateway: Gateway): Pick<Gateway, 'open'> {
  if (user === undefined) return gateway;
  // A round trip through JSON makes the claims what they would be in a token.
  const assumedClaims = JSON.parse(JSON.stringify(user));
  if (!isMapping(assumedClaims))
    throw new TypeError("user must be an object of claims, such as { sub: 'ada' }.");
  return { open: (incoming: Incoming) => gateway.open({ ...incoming, assumedClaims }) };
}
