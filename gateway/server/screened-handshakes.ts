// An app's middleware sees only ordinary requests, and its catch-all route cannot take over a socket. So a
// WebSocket handshake behind middleware goes through the app as an ordinary request, with a ticket. If the
// middleware refuses, that is the reply. If the request reaches the catch-all, the ticket leads back to the
// socket, and the gateway completes the handshake there.

import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Incoming } from '../core/call.ts';
import { processWide } from '../core/process-wide.ts';
import type { Gateway } from '../gateway.ts';
import { header, without } from '../http/headers.ts';
import { fromNode } from '../transport/incoming.ts';
import { answerNode } from '../transport/node-mount.ts';
import { responseOn } from '../transport/upgrades.ts';

const TICKET_HEADER = 'x-postern-handshake';
/** How long the app may keep a handshake without writing a byte. */
const APP_TIMEOUT = 60_000;

type Resume = (screened: Incoming) => void;

/**
 * The handshakes that are passing through the app, by ticket. An entry is removed when its connection closes.
 */
const waitingHandshakes = () => processWide('handshakes', () => new Map<string, Resume>());

/** Gives the request a ticket, and returns the response on which the app may refuse it. */
export function holdHandshake(gateway: Gateway, req: IncomingMessage, socket: Socket): ServerResponse {
  const ticket = randomUUID();
  const appsResponse = responseOn(req, socket);
  const hangUp = () => socket.destroy();
  req.headers[TICKET_HEADER] = ticket;
  socket.setTimeout(APP_TIMEOUT).once('timeout', hangUp);
  socket.once('close', () => waitingHandshakes().delete(ticket));

  waitingHandshakes().set(ticket, (screened) => {
    socket.setTimeout(0).off('timeout', hangUp);
    // Make the app's response close, as if the client had left.
    appsResponse.detachSocket(socket);
    appsResponse.emit('close');

    const transaction = gateway.open({
      ...fromNode(req, undefined, { websocket: true }),
      url: screened.url,
      headers: without(screened.headers, (name) => name === TICKET_HEADER),
      isLookalike: screened.isLookalike,
    });
    // Pass on any cookie that middleware has set, as when it renews a session.
    const cookies = [appsResponse.getHeader('set-cookie') ?? []].flat();
    transaction.call.forReply.cookies.push(...cookies.map(String));
    answerNode(transaction, responseOn(req, socket));
  });
  return appsResponse;
}

/**
 * Completes the handshake if this request to the catch-all has a ticket. If it returns true, send no other
 * reply.
 */
export function resumeHandshake(screened: Incoming): boolean {
  const ticket = header(screened.headers, TICKET_HEADER);
  const resume = ticket && waitingHandshakes().get(ticket);
  if (!resume) return false;
  waitingHandshakes().delete(ticket);
  resume(screened);
  return true;
}
