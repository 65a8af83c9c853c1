import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Gateway } from '../gateway.ts';
import { fromNode } from '../transport/incoming.ts';
import { answerNode } from '../transport/node-mount.ts';

/** Answers from inside a Next API route, and resolves when the reply is over. */
export function handleNextRoute(gateway: Gateway, req: IncomingMessage, res: ServerResponse): Promise<void> {
  const incoming = { ...fromNode(req, res), headers: { ...req.headers } };
  // Next's gzip reads this when the reply starts. It would hold back events and recode byte ranges.
  req.headers['accept-encoding'] = 'identity';
  answerNode(gateway.begin(incoming), res);
  return new Promise((resolve) => (res.destroyed ? resolve() : res.once('close', () => resolve())));
}
