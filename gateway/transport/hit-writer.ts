import { type ServerResponse, STATUS_CODES, validateHeaderName, validateHeaderValue } from 'node:http';
import type { Socket } from 'node:net';
import type { Call, HeaderMap, Reply } from '../core/call.ts';
import { header } from '../http/headers.ts';
import { addedHeader, allowsBody, outgoingHeaders } from './outgoing.ts';

// A fast path for cache hits. Node checks and formats every header of every reply, which is an eighth of a
// hit's cost. Here an entry's headers are checked and formatted once, and put in `res._header`, as
// `writeHead` would do. Node handles the rest of the reply as usual.

/** The size up to which Node writes a string from its stack, with no allocation. */
const SMALL = 14 * 1024;
const FORBIDDEN = /[\r\n\0]/;

interface Prepared {
  lines: string;
  /** The names of the per-call headers that were left out of `lines`. */
  without: string[];
}

const prepared = new WeakMap<HeaderMap, Prepared>();
let date = { second: 0, line: '' };

/**
 * Writes the reply if it is a small hit on a kept-alive connection of the gateway's own server. Returns
 * whether it did.
 */
export function writeSmallHit(res: ServerResponse, call: Call, reply: Reply, keepAlive: number): boolean {
  const { status, headers, body } = reply;
  const { socket } = res;
  const isPlain = call.method === 'GET' && res.shouldKeepAlive && res.req.httpVersionMinor === 1;
  const isHit = call.forReply.cacheResult === 'hit' && status === 200;
  if (!isHit || !isPlain || !socket) return false;
  if (call.forReply.cookies.length > 0) return false;
  if (!Buffer.isBuffer(body) || body.length > SMALL || headers['content-length'] === undefined) return false;

  const perCallNames = Object.keys(call.forReply.headers);
  let perCallLines = '';
  for (const name of perCallNames) {
    const value = addedHeader(call, headers, name) ?? '';
    if (FORBIDDEN.test(value)) return false;
    perCallLines += `${name}: ${value}\r\n`;
  }
  if (header(headers, 'date') === undefined) perCallLines += dateLine();

  const known = prepared.get(headers);
  const isReusable = known !== undefined && areSameNames(known.without, perCallNames);
  const { lines } = isReusable ? known : prepare(reply, perCallNames, keepAlive);

  const internals: ServerResponse & { _header?: string } = res;
  internals._header = `${lines}${perCallLines}\r\n`;
  writeAsOneString(res, socket, body);
  return true;
}

function areSameNames(some: string[], others: string[]): boolean {
  return some.length === others.length && some.every((name, index) => name === others[index]);
}

/** Writes the reply in one piece if it is small and answers a GET with no body. Returns whether it did. */
export function writeSmallReply(res: ServerResponse, call: Call, reply: Reply): boolean {
  const { status, body } = reply;
  if (!res.socket || call.method !== 'GET' || call.incoming.openBody || !allowsBody(status)) return false;
  if (!Buffer.isBuffer(body) || body.length > SMALL) return false;
  writeAsOneString(res.writeHead(status, outgoingHeaders(call, reply)), res.socket, body);
  return true;
}

/**
 * Writes the body as a string, so that Node sends head and body in one plain write rather than a vectored
 * one.
 */
function writeAsOneString(res: ServerResponse, socket: Socket, body: Buffer): void {
  socket.cork();
  res.write(body.toString('latin1'), 'latin1');
  socket.uncork();
  res.end();
}

function prepare({ status, headers }: Reply, without: string[], keepAlive: number): Prepared {
  const lines = [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`];
  for (const [name, values = []] of Object.entries(headers)) {
    if (without.includes(name)) continue;
    validateHeaderName(name);
    for (const value of [values].flat()) {
      validateHeaderValue(name, value);
      lines.push(`${name}: ${value}`);
    }
  }
  lines.push('Connection: keep-alive', `Keep-Alive: timeout=${Math.floor(keepAlive / 1000)}`, '');
  const result = { lines: lines.join('\r\n'), without };
  prepared.set(headers, result);
  return result;
}

function dateLine(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== date.second) date = { second, line: `Date: ${new Date(second * 1000).toUTCString()}\r\n` };
  return date.line;
}
