import type { NextApiHandler, NextApiRequest, NextApiResponse } from 'next';
import type { ApiTypes, KnownApi, KnownRoutes, NameOf, Route } from '../client/routes.ts';
import type { InProcessClient, InProcessOptions } from '../client/types.ts';
import type { Call } from '../core/call.ts';
import { messageOf } from '../core/errors.ts';
import { rounded } from '../core/exact-number.ts';
import type { Data } from '../core/json.ts';
import type { Visitor } from '../public/hosts.ts';
import type { Purged } from '../public/purge.ts';
import { joinServers } from '../server/next/attach.ts';
import { handleNextRoute, restoreRequest } from '../server/next/catch-all.ts';
import type { NextParams } from '../server/next/rewrites.ts';
import { resumeHandshake } from '../server/screened-handshakes.ts';
import { sharedGateway } from '../server/shared.ts';
import { changingVisitorClient, inProcessClient } from '../transport/in-process.ts';
import { fromNode, fromWeb } from '../transport/incoming.ts';
import { admitNode } from '../transport/local-routes.ts';
import { answerWeb } from '../transport/web-mount.ts';
import { navigationReply } from './navigation.ts';
import { watchVisitor } from './visitor.ts';

type LocalName = NameOf<{ handler: 'local' }>;

/** What a `local` route's guards established about a request. */
export type Verified<Name extends LocalName> = Route<Name>['verified'] & {
  /** The parsed body, on a route with a body schema. */
  body: Route<Name>['body'];
  /** The body's bytes, where a body schema or a webhook signature made the gateway read them. */
  rawBody: Buffer | undefined;
  requestId: string;
  /** The client's address once trusted proxies are accounted for. */
  address: string;
};

/**
 * Copies a value for the app's handler, with exact numbers rounded to doubles. The handler may change its
 * copy, while the original may come from a cached token that other requests share.
 */
function copyForApp(value: Data | undefined): Data | undefined {
  return value === undefined ? undefined : structuredClone(rounded(value));
}

function verified<Name extends LocalName>(call: Call) {
  const { id, address } = call;
  const { params, query, user, json, rawBody } = call.verified;
  const values: unknown = {
    params: copyForApp(params),
    query: copyForApp(query),
    user: copyForApp(user?.claims),
    body: copyForApp(json),
    rawBody,
    requestId: id,
    address,
  };
  // The cast is safe, since the guards validated the values against the schemas that the types come from.
  return values as Verified<Name>;
}

const handler: NextApiHandler = async (req, res) => {
  await handleNextRoute(await sharedGateway(), req, res, req.query);
};

/** Next's second argument to a route handler. The public types omit it, since Next checks them route by route. */
interface RouteContext {
  params?: Promise<NextParams> | undefined;
}

const routeHandler: (request: Request) => Promise<Response> = (request: Request, context?: RouteContext) =>
  answerFromNext(request, context);

async function answerFromNext(
  request: Request,
  context: RouteContext | undefined,
  respond?: (call: Call) => Promise<Response>,
  name?: string,
) {
  const shared = await sharedGateway();
  const incoming = restoreRequest(shared, fromWeb(request), { params: await context?.params, guard: name });
  // A WebSocket handshake is answered directly on its socket, so this response never reaches the client.
  if (!respond && resumeHandshake(incoming)) return new Response(null, { status: 204 });
  return answerWeb(shared.open(incoming), request.signal, respond, name);
}

/** The process's one gateway, started by `start` or by its first request. */
export const gateway = {
  /**
   * Starts the gateway, from `instrumentation.ts`. If it cannot start, this prints the reason and exits the
   * process. With `attach`, the gateway answers on Next's own server, ahead of Next's router.
   */
  async start({ attach = false }: { attach?: boolean } = {}): Promise<void> {
    const shared = await sharedGateway().catch((error) => {
      // Throwing the error would print a stack trace and leave Next running.
      console.error(messageOf(error));
      process.exit(1);
    });
    joinServers(shared, attach);
  },

  /**
   * The typed client, with no socket. Calls pass every guard with the visitor's cookies and address. With no
   * visitor, limits by address do not apply, and it works during `next build`.
   */
  client<Api extends ApiTypes = KnownApi>(
    visitor?: Visitor,
    options?: InProcessOptions,
  ): InProcessClient<Api> {
    return inProcessClient<Api>(sharedGateway, visitor, options);
  },

  /**
   * The typed client for the App Router's current request. It sees cookies that a server action has just
   * changed, and passes a reply's cookies on to the browser from a server action or a route handler.
   */
  async forVisitor<Api extends ApiTypes = KnownApi>(
    options?: InProcessOptions,
  ): Promise<InProcessClient<Api>> {
    return changingVisitorClient<Api>(sharedGateway, await watchVisitor(), options);
  },

  /** Drops stored replies on every node. Rejects for an unknown route, or while Redis is unavailable. */
  async purge(
    what: { tag: string } | { route: keyof KnownRoutes & string } | { all: true },
  ): Promise<Purged> {
    return (await sharedGateway()).purge(what);
  },

  /** For a Pages Router catch-all: `export default gateway.handler`. */
  handler,

  /** For an App Router catch-all: `export const { GET, POST } = gateway.handlers`. */
  handlers: {
    GET: routeHandler,
    HEAD: routeHandler,
    POST: routeHandler,
    PUT: routeHandler,
    PATCH: routeHandler,
    DELETE: routeHandler,
    OPTIONS: routeHandler,
  },

  /** Runs a Pages Router API route only for requests that pass the guards of the `local` route `name`. */
  guard<Name extends LocalName>(
    name: Name,
    guarded: (
      req: NextApiRequest,
      res: NextApiResponse<Route<Name>['response']>,
      call: Verified<Name>,
    ) => unknown,
  ): NextApiHandler {
    return async (req, res) => {
      const shared = await sharedGateway();
      const incoming = restoreRequest(shared, fromNode(req, res), { params: req.query, guard: name });
      const call = await admitNode(shared.open(incoming), name, res);
      if (call) await guarded(req, res, verified(call));
    };
  },

  /** Runs an App Router route handler only for requests that pass the guards of the `local` route `name`. */
  guardRoute<Name extends LocalName, Incoming extends Request = Request>(
    name: Name,
    guarded: (request: Incoming, call: Verified<Name>) => Response | Promise<Response>,
  ): (request: Incoming) => Promise<Response> {
    async function respond(request: Incoming, call: Call): Promise<Response> {
      try {
        return await guarded(request, verified(call));
      } catch (error) {
        const reply = navigationReply(error, request);
        if (!reply) throw error;
        return reply;
      }
    }
    return (request, context?: RouteContext) =>
      answerFromNext(request, context, (call) => respond(request, call), name);
  },
};
