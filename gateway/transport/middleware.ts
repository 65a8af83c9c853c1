import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Call } from '../core/call.ts';
import { unmountedUrl } from './host-details.ts';
import { fromNode } from './incoming.ts';
import { answerNode } from './node-mount.ts';
import { isGatewaysRequest, type Mounted } from './ownership.ts';

/** Answers as a Node request listener, or with `next` as middleware, which passes on what is not the gateway's. */
export function handleNode(
  gateway: Mounted,
  req: IncomingMessage,
  res: ServerResponse,
  next: (() => void) | undefined,
): void {
  const incoming = fromNode(req, res);
  // Express and Connect cut a mount's prefix from `url`, and keep the whole in `originalUrl`.
  if ('originalUrl' in req)
    incoming.url = unmountedUrl(incoming.url, req.originalUrl, gateway.config.basePath);

  const transaction = gateway.open(incoming);
  if (typeof next === 'function' && !isGatewaysRequest(gateway, transaction)) {
    next();
    return;
  }
  keepHostsHeaders(transaction.call, res);
  answerNode(transaction, res);
}

/** Earlier middleware may have set these lists, which the reply's own would replace. */
function keepHostsHeaders(call: Call, res: ServerResponse): void {
  const cookies = res.getHeader('set-cookie');
  if (cookies !== undefined) call.forReply.cookies.push(...[cookies].flat().map(String));
  const vary = res.getHeader('vary');
  if (vary !== undefined) call.forReply.headers.vary = [vary].flat().join(', ');
}
