import type { IncomingMessage } from 'node:http';
import type { Resource } from '../loopback.ts';

export function jsonReply(value: unknown, status = 200): Resource {
  return { status, type: 'application/json', body: JSON.stringify(value) };
}

export function bearerOf(req: IncomingMessage): string {
  return req.headers.authorization?.replace('Bearer ', '') ?? '';
}
