import type { IncomingMessage, ServerResponse } from 'node:http';
import { finished, Transform } from 'node:stream';
import type { Incoming } from '../../core/call.ts';
import { GatewayError } from '../../core/errors.ts';
import { processWide } from '../../core/process-wide.ts';
import type { Gateway } from '../../gateway.ts';
import { fromNode } from '../../transport/incoming.ts';
import { answerNode } from '../../transport/node-mount.ts';
import { type Territory, watchTerritory } from './territory.ts';

/** Next drops the chunk that crosses its limit, and a chunk is at most this long. */
const LARGEST_CHUNK = 64 * 1024;

/** The app that this process runs. The first caller says where it is. */
export function appTerritory(
  gateway: Gateway,
  dir = process.cwd(),
  dev = process.env.NODE_ENV === 'development',
): () => Territory | undefined {
  return processWide('territory', () => watchTerritory(gateway, dir, dev));
}

/** Undoes what Next's router did to a request, or refuses the request where that cannot be done. */
export function asSent(gateway: Gateway, incoming: Incoming): Incoming {
  const territory = appTerritory(gateway)();
  if (!territory) return incoming;
  const { basePath, bodyLimit } = territory.layout;
  const lacksBase = territory.containsGateway && !incoming.url.startsWith(`${gateway.config.basePath}/`);
  const url = lacksBase ? basePath + incoming.url : incoming.url;
  const { openBody } = incoming;
  if (!openBody || !territory.runsMiddlewareAt(url.split('?', 1)[0] ?? '')) return { ...incoming, url };

  const declared = Number(incoming.headers['content-length']);
  // Next may restate the length of what it has cut, so a body that ends just under the limit is suspect too.
  const mayBeCut = (size: number) =>
    size < declared || (size > bodyLimit - LARGEST_CHUNK && size <= bodyLimit);
  const openWhole = () => {
    // In development the limit is only a guess.
    const isOver = declared > bodyLimit && process.env.NODE_ENV !== 'development';
    if (isOver || mayBeCut(declared)) throw cutByNext(bodyLimit);
    let size = 0;
    const counter = new Transform({
      transform(chunk: Buffer, _, done) {
        size += chunk.length;
        done(null, chunk);
      },
      flush: (done) => done(mayBeCut(size) ? cutByNext(bodyLimit) : null),
    });
    const source = openBody();
    finished(source, { writable: false }, (error) => error && counter.destroy(error));
    return source.pipe(counter).on('error', () => {});
  };
  return { ...incoming, url, openBody: openWhole };
}

function cutByNext(limit: number): GatewayError {
  return new GatewayError(
    'too_large',
    `Next cuts a body at ${limit} bytes on a path that its middleware matches. Raise experimental.proxyClientMaxBodySize (middlewareClientMaxBodySize in Next 15), or leave this path out of the matcher.`,
  );
}

/** Answers from inside a Next API route, and resolves when the reply is over. */
export function handleNextRoute(gateway: Gateway, req: IncomingMessage, res: ServerResponse): Promise<void> {
  const incoming = asSent(gateway, { ...fromNode(req, res), headers: { ...req.headers } });
  // Next's gzip reads this when the reply starts. It would hold back events and recode byte ranges.
  req.headers['accept-encoding'] = 'identity';
  answerNode(gateway.begin(incoming), res);
  return new Promise((resolve) => (res.destroyed ? resolve() : res.once('close', () => resolve())));
}
