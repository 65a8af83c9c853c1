import type { IncomingMessage, ServerResponse } from 'node:http';
import { finished, type Readable, Transform } from 'node:stream';
import type { Incoming } from '../../core/call.ts';
import { GatewayError } from '../../core/errors.ts';
import { processWide } from '../../core/process-wide.ts';
import type { Gateway } from '../../gateway.ts';
import type { Segment } from '../../routing/pattern.ts';
import { fromNode } from '../../transport/incoming.ts';
import { answerNode } from '../../transport/node-mount.ts';
import { resumeHandshake } from '../screened-handshakes.ts';
import { findDestination, type NextParams } from './rewrites.ts';
import { type NextRouteTable, watchRouteTable } from './route-table.ts';

/** The largest chunk of a body. Next drops the whole chunk that crosses its body limit. */
const LARGEST_CHUNK = 64 * 1024;

/**
 * Gives access to the route table of this process's Next app. Only the first caller's `dir` and `dev` count.
 */
export function appRouteTable(
  gateway: Gateway,
  dir = process.cwd(),
  dev = process.env.NODE_ENV === 'development',
): () => NextRouteTable | undefined {
  return processWide('next-route-table', () => watchRouteTable(gateway, dir, dev));
}

/** The app's route that Next has given a request to. */
export interface NextRoute {
  params?: NextParams | undefined;
  /** The name of the `local` route that guards this one. Absent for the catch-all. */
  guard?: string | undefined;
}

/**
 * Undoes what Next's router did to a request. If that cannot be done safely, marks the request to be refused.
 */
export function restoreRequest(gateway: Gateway, incoming: Incoming, route: NextRoute = {}): Incoming {
  const table = appRouteTable(gateway)();
  if (!table) return incoming;
  const { basePath, bodyLimit } = table.layout;
  const lacksBase = table.containsGateway && !incoming.url.startsWith(`${gateway.config.basePath}/`);
  const url = lacksBase ? basePath + incoming.url : incoming.url;
  const [path = ''] = url.split('?', 1);
  const inApp = (ownPath: string) => (table.containsGateway ? ownPath : basePath + ownPath);
  const pathInApp = inApp(path);
  const sent = { ...incoming, url, isLookalike: table.isLookalike(pathInApp) };

  const destination = findDestination(path, routesRunning(gateway, table, route), route.params ?? {});
  // A path that matches a gateway route is never rewritten, which is also how an attached gateway behaves.
  if (destination && !gateway.open(sent).matched) {
    sent.url = destination.path + url.slice(path.length);
    if (!route.guard)
      sent.isLookalike ||= table.isEvadedByRewrite(pathInApp, inApp(destination.path), destination.route);
  }

  const { openBody } = incoming;
  if (!openBody || !table.middleware.runsAt(pathInApp)) return sent;
  const declared = Number(incoming.headers['content-length']);
  return { ...sent, openBody: () => openUncut(openBody, declared, bodyLimit) };
}

/** The app's routes that may be the one that is handling this request. */
function routesRunning({ config }: Gateway, table: NextRouteTable, { guard }: NextRoute): Segment[][] {
  if (!guard) return table.catchAlls;
  const local = config.routes[guard];
  return local ? table.routesLike(config.basePath + local.path) : [];
}

/**
 * Opens a body that has passed middleware. The stream fails if Next may have truncated the body at `limit`.
 */
function openUncut(openBody: () => Readable, declared: number, limit: number): Readable {
  // Next may rewrite `Content-Length` after truncating, so a body that ends just under the limit is suspect
  // too.
  const mayBeCut = (size: number) => size < declared || (size > limit - LARGEST_CHUNK && size <= limit);
  // In development the limit is only a guess, so a larger body is not refused up front.
  const isOver = declared > limit && process.env.NODE_ENV !== 'development';
  if (isOver || mayBeCut(declared)) throw cutByNext(limit);

  let size = 0;
  const counter = new Transform({
    transform(chunk: Buffer, _, done) {
      size += chunk.length;
      done(null, chunk);
    },
    flush: (done) => done(mayBeCut(size) ? cutByNext(limit) : null),
  });
  const source = openBody();
  finished(source, { writable: false }, (error) => error && counter.destroy(error));
  return source.pipe(counter).on('error', () => {});
}

function cutByNext(limit: number): GatewayError {
  return new GatewayError(
    'too_large',
    `Next cuts a body at ${limit} bytes on a path that its middleware matches. Raise experimental.proxyClientMaxBodySize (middlewareClientMaxBodySize in Next 15), or leave this path out of the matcher.`,
  );
}

/** Answers from inside a Next API route, and resolves when the reply is over. */
export function handleNextRoute(
  gateway: Gateway,
  req: IncomingMessage,
  res: ServerResponse,
  params?: NextParams,
): Promise<void> {
  const incoming = restoreRequest(
    gateway,
    { ...fromNode(req, res), headers: { ...req.headers } },
    { params },
  );
  if (resumeHandshake(incoming)) return Promise.resolve();
  // Turn off Next's gzip, which reads this header when the reply starts. It would delay events and recode
  // byte ranges.
  req.headers['accept-encoding'] = 'identity';
  answerNode(gateway.open(incoming), res);
  return new Promise((resolve) => (res.destroyed ? resolve() : res.once('close', () => resolve())));
}
