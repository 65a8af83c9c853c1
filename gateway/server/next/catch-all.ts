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

/** Next drops the chunk that crosses its limit, and a chunk is at most this long. */
const LARGEST_CHUNK = 64 * 1024;

/** The app that this process runs. The first caller says where it is. */
export function appRouteTable(
  gateway: Gateway,
  dir = process.cwd(),
  dev = process.env.NODE_ENV === 'development',
): () => NextRouteTable | undefined {
  return processWide('next-route-table', () => watchRouteTable(gateway, dir, dev));
}

/** The route of the app's that Next has given a request to. */
export interface NextRoute {
  params?: NextParams | undefined;
  /** The `local` route that guards it. The catch-all has none. */
  guard?: string | undefined;
}

/** Undoes what Next's router did to a request, or has the request refused where that cannot be done. */
export function asSent(gateway: Gateway, incoming: Incoming, route: NextRoute = {}): Incoming {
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
  // A path that is the gateway's own is never rewritten, just as when the gateway is attached.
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

/** The app's routes, one of which is the one that is running. */
function routesRunning({ config }: Gateway, table: NextRouteTable, { guard }: NextRoute): Segment[][] {
  if (!guard) return table.catchAlls;
  const local = config.routes[guard];
  return local ? table.routesLike(config.basePath + local.path) : [];
}

/** A body that has passed middleware, as a stream that fails if Next may have cut it at `limit`. */
function openUncut(openBody: () => Readable, declared: number, limit: number): Readable {
  // Next may restate the length of what it has cut, so a body that ends just under the limit is suspect too.
  const mayBeCut = (size: number) => size < declared || (size > limit - LARGEST_CHUNK && size <= limit);
  // In development the limit is only a guess.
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
  const incoming = asSent(gateway, { ...fromNode(req, res), headers: { ...req.headers } }, { params });
  if (resumeHandshake(incoming)) return Promise.resolve();
  // Next's gzip reads this when the reply starts. It would hold back events and recode byte ranges.
  req.headers['accept-encoding'] = 'identity';
  answerNode(gateway.open(incoming), res);
  return new Promise((resolve) => (res.destroyed ? resolve() : res.once('close', () => resolve())));
}
